@ Makes a patch at r3 of PIXELS (4 or 8) pixels from r2 pairs of planes, which start at r0 and lie
@ r1 bytes apart. There is at least one pair.

@ From a word of each plane, in `b` and `d`, to a word for each pixel.
.macro WIDEN a, b, c, d
    pkhbt \a, \b, \d, lsl #16
    pkhtb \c, \d, \b, asr #16
    uxtb16 \b, \a, ror #8
    uxtb16 \d, \c, ror #8
    uxtb16 \a, \a
    uxtb16 \c, \c
.endm

    push {r4-r11, lr}
1:
  .if .LPIXELS == 8
    ldrd r5, r9, [r0]
    add r0, r0, r1
    ldrd r7, r11, [r0]
    add r0, r0, r1
    WIDEN r4, r5, r6, r7
    WIDEN r8, r9, r10, r11
    stm r3!, {r4-r11}
  .else
    ldr r7, [r0, r1]
    ldr r5, [r0]
    add r0, r0, r1, lsl #1
    WIDEN r4, r5, r6, r7
    stm r3, {r4-r7}
    adds r3, #32
  .endif
    subs r2, #1
    bne 1b
    pop {r4-r11, pc}

.purgem WIDEN
