/* The RAM of every board. cortex-m-rt's link.x includes this file by name.

   The stack is lowest, so that an overflow faults and corrupts nothing. The mailbox and the other
   statics follow, then the arena, which runs on past RAM to the end of the board's memory. On the
   F767 the first 128 KiB are DTCM, which has no wait states and is never cached. */
MEMORY
{
  STACK : ORIGIN = 0x20000000, LENGTH = 10K
  /* With the guard words after the arena, the firmware takes at most 16 KiB. */
  RAM : ORIGIN = 0x20000000 + 10K, LENGTH = 6K - 32
}

_stack_end = ORIGIN(STACK);
_stack_start = ORIGIN(STACK) + LENGTH(STACK);
_model_start = ORIGIN(FLASH) + LENGTH(FLASH);
