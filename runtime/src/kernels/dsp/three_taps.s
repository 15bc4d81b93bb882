@ Copies three overlapping runs of eight words from each of r3 lines, which start at r0 and lie r1
@ bytes apart, to three adjacent pairs of columns at r2. Each line's go nine pairs after the last's.

    push {r4-r11, lr}
1:  ldm r0, {r4-r12, lr}
    add r0, r0, r1
    stm r2!, {r4-r11}
    stm r2!, {r5-r12}
    stm r2, {r6-r12, lr}
    adds r2, #7 * 32
    subs r3, #1
    bne 1b
    pop {r4-r11, pc}
