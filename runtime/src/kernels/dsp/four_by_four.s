@ A 3x3 window at a stride of 1 over 4x4 planes, skipping the taps in the padding. r0 points to a
@ `Squares`.
@
@ r0-r3   the sums of a row of outputs
@ r4-r9   for each row of the window, its weights 0 and 1, and 1 and 2
@ r10     the output               r11  the multiplier
@ r12, lr pixels 0 and 1, and 2 and 3, of a row

@ The frame is the `Squares`' first four fields. Each plane pushes its widened rows and its bias.
.set .LBIAS, 32
.set .LEND, 12

@ From the bytes in `east` to halves in `west` and `east`.
.macro SPREAD west, east
    uxtb16 r8, \east
    uxtb16 r9, \east, ror #8
    pkhbt \west, r8, r9, lsl #16
    pkhtb \east, r9, r8, asr #16
.endm

@ r12 is the end of the plane's weights.
.macro WEIGHTS row, left, right
    ldrsb \left, [r12, #3 * \row - 9]
    ldrsb \right, [r12, #3 * \row - 8]
    ldrsb r0, [r12, #3 * \row - 7]
    pkhbt \left, \left, \right, lsl #16
    pkhbt \right, \right, r0, lsl #16
.endm

.macro TAPS left, right, s0=r0, s1=r1, s2=r2
    smlad r1, r12, \left, \s1
    smlad r2, lr, \right, \s2
    smlad r0, r12, \right, \s0
    smlad r3, lr, \left, r3
    smlabt r1, lr, \right, r1
    smlatb r2, r12, \left, r2
.endm

@ Row `y` of the output. It finds input row `y` loaded, and leaves the next one so.
.macro ROW y
    ldr r3, [sp, #.LBIAS]
    TAPS r6, r7, r3, r3, r3
  .if \y > 0
    ldrd r12, lr, [sp, #8 * \y - 8]
    TAPS r4, r5
  .endif
  .if \y < 3
    ldrd r12, lr, [sp, #8 * \y + 8]
    TAPS r8, r9
  .endif
    RESCALE r0, r1, r2, r3, r11
    PACK r0, r1, r2, r3
    str r0, [r10], #4
.endm

    push {r4-r11, lr}
    ldm r0, {r0-r3, r10}
    push {r0-r3}

1:  ldm sp, {r11, r12, lr}
    ldm r11!, {r1, r3, r5, r7}
    SPREAD r0, r1
    SPREAD r2, r3
    SPREAD r4, r5
    SPREAD r6, r7
    ldr r8, [lr], #4
    add r12, r12, #9
    stm sp, {r11, r12, lr}

@ As `Rescale::unpack`.
    lsr r11, r8, #8
    and r9, r8, #15
    lsl r11, r11, #21
    ubfx lr, r8, #4, #4
    asr r8, r8, #19
    asr r11, r11, r9
    lsl r8, r8, lr
    push {r0-r8}

    WEIGHTS 0, r4, r5
    WEIGHTS 1, r6, r7
    WEIGHTS 2, r8, r9
    ldrd r12, lr, [sp]
  .irp y, 0, 1, 2, 3
    ROW \y
  .endr
    add sp, #36
    ldr r0, [sp, #.LEND]
    cmp r10, r0
    bne 1b

    add sp, #16
    pop {r4-r11, pc}

.purgem SPREAD
.purgem WEIGHTS
.purgem TAPS
.purgem ROW
