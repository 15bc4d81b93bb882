/* QEMU's MPS2 machines have RAM at 0, which stands in for flash. */
MEMORY { FLASH : ORIGIN = 0x00000000, LENGTH = 128K }

SECTIONS
{
  .hot : ALIGN(4) { *(.text.nestling_hot.*); } > FLASH
} INSERT AFTER .rodata;

/* So that a kernel tuned on the emulator is sure to link for the Nucleo. */
ASSERT(SIZEOF(.hot) <= 16K - 256, "the hot kernels do not fit the 16 KiB of the Nucleo's ITCM");

INCLUDE link.x
