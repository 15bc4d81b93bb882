@ A dense matrix times a patch of four pixels, two rows at a time. r0 points to a `Product`.
@ If WIDE, it stores words in place of saturated bytes.
@
@ The MAC pipe is the limit here, so every input has an LDR of its own, which pairs with a MAC.
@
@ r0-r3   the first row's sums     r4-r7     the second row's
@ r8      the patch                r9        the end of the weights that this turn of the loop reads
@ r10     the first row's weights  r11       the second row's
@ r12, lr inputs

@ The frame: the schedule and the end of the rows' weights; for a row's first turn, r8, the bytes of
@ weights and where to enter the loop; then the `Product`'s first four fields.
.set .LWEIGHTS_END, 4
.set .LFIRST_TURN, 8
.set .LENTRY, 16
.set .LOUTPUT, 20
.set .LPATCH, 32
.set .LUNROLL, 8
.set .LPAIR_BYTES, 60

@ One pair of columns: 15 instructions of 4 bytes, a line to a cycle. No load writes its address
@ back, which would cost a cycle. The last two MACs are left to the next pair, where they hide its
@ first loads. A row's `first` pair starts from the bias, which waits in the register of the last sum.
.macro PAIR first, inputs, weights, s0, s1, s2, s4, s5, s6
  .if \first
    ldr r10, [r9]             ; ldr r12, [r8]
  .else
    ldr.w r12, [r8, #\inputs] ; smlad r3, lr, r10, r3
    ldr r10, [r9, #\weights]  ; smlad r7, lr, r11, r7
  .endif
    sxtb16 r11, r10, ror #8
    sxtb16 r10, r10                ; smlad r4, r12, r11, \s4
    ldr.w lr, [r8, #\inputs + 4]   ; smlad r0, r12, r10, \s0
    ldr.w r12, [r8, #\inputs + 8]  ; smlad r5, lr, r11, \s5
    smlad r1, lr, r10, \s1
    ldr.w lr, [r8, #\inputs + 12]  ; smlad r6, r12, r11, \s6
    smlad r2, r12, r10, \s2
.endm

    push {r4-r11, lr}
    ldm r0, {r5-r8, r10}

@ All rows are equally long. After its first pair, a row jumps into the unrolled loop so that the
@ pairs left over come first.
    ldrd r0, r1, [r10, #8]
    subs r1, r1, r0
    subs r1, #4
    and r1, r1, #4 * (.LUNROLL - 1)
    adds r3, r1, #4
    add r2, r8, r3, lsl #3
    sub r2, r2, #32 * .LUNROLL
    movs r0, #.LPAIR_BYTES / 4
    adr.w r4, 3f
    mls r4, r0, r1, r4
    orr r4, r4, #1
    push {r0-r8}

1:  ldm r10!, {r3, r7, r9, r11}
    strd r10, r11, [sp]
    ldr r8, [sp, #.LPATCH]
    PAIR 1, 0, 0, r3, r3, r3, r7, r7, r7
    ldrd r8, r12, [sp, #.LFIRST_TURN]
    add r9, r9, r12
    ldr pc, [sp, #.LENTRY]
2:  add r8, r8, #32 * .LUNROLL
    add r9, r9, #4 * .LUNROLL
  .irp index, 0, 1, 2, 3, 4, 5, 6, 7
    PAIR 0, 32*\index, 4*(\index-.LUNROLL), r0, r1, r2, r4, r5, r6
  .endr
3:  ldr r12, [sp, #.LWEIGHTS_END]
    cmp r9, r12
    bne 2b
    smlad r3, lr, r10, r3
    smlad r7, lr, r11, r7

    ldr r10, [sp]
    ldm r10!, {r8, r9, r11}
    RESCALE r0, r1, r2, r3, r8
    RESCALE r4, r5, r6, r7, r9
    ldrd r8, r9, [sp, #.LOUTPUT]
    ldr r12, [sp, #.LOUTPUT + 8]
  .if .LWIDE
    add r11, r11, r8
    stm r11, {r4-r7}
    stm r8, {r0-r3}
  .else
    PACK r4, r5, r6, r7
    PACK r0, r1, r2, r3
    str r4, [r8, r11]
    str r0, [r8]
  .endif
    add r8, r8, r9
    str r8, [sp, #.LOUTPUT]
    cmp r8, r12
    bne 1b

    add sp, #36
    pop {r4-r11, pc}

.purgem PAIR
