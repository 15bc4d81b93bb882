/* The runtime's hot kernels are copied to ITCM at start-up. */
SECTIONS
{
  .itcm : ALIGN(32) { *(.text.nestling_hot.*); . = ALIGN(4); } > ITCM AT> FLASH
} INSERT AFTER .rodata;

_itcm_start = ADDR(.itcm);
_itcm_end = ADDR(.itcm) + SIZEOF(.itcm);
_itcm_source = LOADADDR(.itcm);
