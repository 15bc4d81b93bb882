@ A 3x3 window at a stride of 2 over one plane of bytes. r0 points to a `Halving`.
@
@ A word of each of three rows gives two outputs, and its last byte starts the next.
@
@ r0, r1  the two sums             r2   the start of the next
@ r3      the output               r9   the end of its row
@ r4-r6   the outer weights of the upper, middle and lower row
@ r7      the upper centre weight  r8   the middle and the lower one
@ r10     the upper row            r11  the bytes in a row
@ r12, lr a word's odd and even bytes

@ The frame is the `Halving`'s first five fields.
.set .LBIAS, 8
.set .LEND, 12
.set .LMULTIPLIER, 16

.macro SPLIT
    uxtb16 r12, lr, ror #8
    uxtb16 lr, lr
.endm

.macro OUTER weights
    smlabt r0, r12, \weights, r0
    smlad r1, r12, \weights, r1
    smlatb r2, r12, \weights, r2
.endm

    push {r4-r11, lr}
    ldm r0!, {r4-r8}
    push {r4-r8}
    mov r2, r6
    ldm r0, {r3-r8, r10, r11}

1:  add r9, r3, r11, lsr #1
2:  ldr lr, [r10, r11, lsl #1]
    SPLIT
    smlabt r0, lr, r8, r2
    ldr r2, [sp, #.LBIAS]
    smlatt r1, lr, r8, r2
    ldr lr, [r10, r11]
    OUTER r6
    SPLIT
    smlabb r0, lr, r8, r0
    smlatb r1, lr, r8, r1
    ldr lr, [r10], #4
    OUTER r5
    SPLIT
    smlabb r0, lr, r7, r0
    smlatb r1, lr, r7, r1
    ldr lr, [sp, #.LMULTIPLIER]
    OUTER r4
    smmulr r0, r0, lr
    smmulr r1, r1, lr
    usat r0, #8, r0
    usat r1, #8, r1
    orr r0, r0, r1, lsl #8
    strh r0, [r3], #2
    cmp r3, r9
    bne 2b

    ldrd r4, r7, [sp]
    ldrd r2, r12, [sp, #.LBIAS]
    add r10, r10, r11
    cmp r3, r12
    bne 1b

    add sp, #20
    pop {r4-r11, pc}

.purgem SPLIT
.purgem OUTER
