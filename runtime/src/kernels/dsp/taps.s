@ Copies a run of WORDS words for each of the `Taps` at r2, from the band at r0 to one pair of
@ columns after another at r1.
@
@ r3  counts a line's taps up to zero      lr  the lines left

    push {r4-r11, lr}
    ldm r2!, {r4, r5, lr}
    add r2, r2, r4, lsl #2
    negs r3, r4
    push {r3, r5}

1:  ldr r12, [r2, r3, lsl #2]
    add r12, r12, r0
  .if .LWORDS == 1
    ldr r4, [r12]
    str r4, [r1], #32
  .endif
  .irp last, 5, 6, 7, 8, 9, 10, 11
    .if \last == .LWORDS + 3
    ldm r12, {r4-r\last}
    stm r1!, {r4-r\last}
    .endif
  .endr
  .if .LWORDS > 1 && .LWORDS < 8
    adds r1, #32 - 4 * .LWORDS
  .endif
    adds r3, #1
    bne 1b

    ldrd r3, r12, [sp]
    add r0, r0, r12
    subs lr, lr, #1
    bne 1b

    add sp, #8
    pop {r4-r11, pc}
