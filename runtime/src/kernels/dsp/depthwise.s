@ A 3x3 window at a stride of STRIDE over one padded plane, four outputs at a time.
@ r0 points to a `Sweep`.
@
@ A word of the plane holds two neighbours. In every other word, from the first, they have changed
@ places, because that is how they come cheapest from bytes.
@
@ r0-r3   sums
@ r4-r9   for each row of the window, its weights 0 and 1, and 1 and 2
@ r10     the plane                r11  the bytes in a row of it
@ r12, lr inputs

@ The frame is the `Sweep`'s first eight fields.
.set .LROW_END, 4
.set .LBIAS, 8
.set .LMULTIPLIER, 12
.set .LNEXT_ROW, 16

@ The MACs of word `word` in one row of the window. Each sum's first starts from the bias, which
@ waits in r3.
.macro TAPS word, input, left, right, s0=r0, s1=r1, s2=r2
  .if .LSTRIDE == 1 && \word == 0
    smladx r0, \input, \left, \s0
    smlabb r1, \input, \left, \s1
  .elseif .LSTRIDE == 1 && \word == 1
    smlad r2, \input, \left, \s2
    smlabt r0, \input, \right, r0
    smlad r1, \input, \right, r1
    smlatb r3, \input, \left, r3
  .elseif .LSTRIDE == 1
    smlatt r2, \input, \right, r2
    smladx r3, \input, \right, r3
  .elseif \word == 0
    smladx r0, \input, \left, \s0
  .elseif \word == 1
    smlad r1, \input, \left, \s1
    smlabt r0, \input, \right, r0
  .elseif \word == 2
    smladx r2, \input, \left, \s2
    smlatt r1, \input, \right, r1
  .elseif \word == 3
    smlad r3, \input, \left, r3
    smlabt r2, \input, \right, r2
  .else
    smlatt r3, \input, \right, r3
  .endif
.endm

@ Word `word` of all three rows. The `last` is also the first of the next four outputs.
.macro COLUMN word, last, s0=r0, s1=r1, s2=r2
    ldr r12, [r10, r11, lsl #1]
    ldr lr, [r10, r11]
    TAPS \word, r12, r8, r9, \s0, \s1, \s2
  .if \last
    ldr r12, [r10]
  .else
    ldr r12, [r10], #4
  .endif
    TAPS \word, lr, r6, r7
    TAPS \word, r12, r4, r5
.endm

    push {r4-r11, lr}
    ldm r0!, {r4-r11}
    push {r4-r11}
    ldm r0, {r4-r11}

1:  ldr r3, [sp, #.LBIAS]
  .if .LSTRIDE == 1
    COLUMN 0, 0, s0=r3, s1=r3
    COLUMN 1, 0, s2=r3
    COLUMN 2, 1
  .else
    COLUMN 0, 0, s0=r3
    COLUMN 1, 0, s1=r3
    COLUMN 2, 0, s2=r3
    COLUMN 3, 0
    COLUMN 4, 1
  .endif
    ldr lr, [sp, #.LMULTIPLIER]
    RESCALE r0, r1, r2, r3, lr
    ldrd r12, lr, [sp]
    PACK r0, r1, r2, r3
    str r0, [r12], #4
    str r12, [sp]
    cmp r12, lr
    bne 1b

    ldrd r0, r1, [sp, #.LNEXT_ROW]
    ldrd r2, r3, [sp, #.LNEXT_ROW + 8]
    add r10, r10, r0
    add r12, r12, r1
    add lr, r12, r2
    strd r12, lr, [sp]
    cmp r12, r3
    bne 1b

    add sp, #32
    pop {r4-r11, pc}

.purgem TAPS
.purgem COLUMN
