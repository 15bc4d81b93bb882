/* Flash on the AXI bus, behind the core's caches. */
MEMORY { FLASH : ORIGIN = 0x08000000, LENGTH = 128K }

INCLUDE itcm.x
INCLUDE link.x
