/* The same flash on the ITCM bus, behind the ART accelerator. */
MEMORY { FLASH : ORIGIN = 0x00200000, LENGTH = 128K }

INCLUDE itcm.x
INCLUDE link.x
