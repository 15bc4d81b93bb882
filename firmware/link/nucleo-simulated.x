/* QEMU has no memory at 0x08000000, but has some at the F767's other address for its flash.
   ITCM moves too, to stay out of a branch's reach: calls to it and from it then go through the
   linker's veneers, as they do on the board. */
MEMORY
{
  FLASH : ORIGIN = 0x00200000, LENGTH = 128K
  ITCM : ORIGIN = 0x20300020, LENGTH = 16K - 32
}

INCLUDE itcm.x
INCLUDE link.x
