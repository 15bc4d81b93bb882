@ Copies the plane of bytes at r0 inside the border of the padded plane at r1, as `depthwise.s` wants
@ it. r2 points to a `Padding`. If SPARE, a row ends with part of a word.
@
@ r2-r8   the `Padding`, with the plane's end in r3
@ r9      the pixel before, as its high half
@ r10     the end of the row's whole words

@ From the four pixels in r11 to two words in r12 and lr. The last pixel waits in r9.
.macro SPREAD
    uxtb16 lr, r11
    pkhbt r12, lr, r9
    uxtb16 r9, r11, ror #8
    pkhbt lr, r9, lr
.endm

    push {r4-r11, lr}
    ldm r2, {r2-r8}
    add r3, r3, r0

1:  mov r9, r5
    add r10, r0, r2
  .if .LSPARE
    cbz r2, 3f
  .endif
2:  ldr r11, [r0], #4
    cmp r0, r10
    SPREAD
    stm r1!, {r12, lr}
    bne 2b

3:
  .if .LSPARE
    add r0, r0, r6
    ldr r11, [r0, #-4]
    lsr r11, r11, r7
    orr r11, r11, r8
    SPREAD
    strd r12, lr, [r1]
  .else
    pkhbt r12, r5, r9
    str r12, [r1]
  .endif
    add r1, r1, r4
    cmp r0, r3
    bne 1b
    pop {r4-r11, pc}

.purgem SPREAD
