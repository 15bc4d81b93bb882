MEMORY
{
  /* On the AXI bus, behind the core's caches. */
  FLASH : ORIGIN = 0x08000000, LENGTH = 128K
  /* No function may be at address 0. */
  ITCM : ORIGIN = 32, LENGTH = 16K - 32
}

INCLUDE itcm.x
INCLUDE link.x
