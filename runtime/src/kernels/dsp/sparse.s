@ A sparse matrix times a patch of PIXELS (4 or 8) pixels. r0 points to a `Product`.
@ If WIDE, it stores words in place of saturated bytes.
@
@ The Cortex-M7 issues one MAC a cycle, and can pair it with a load or an ALU instruction. In the
@ blocks below a line is a cycle. LDRD issues alone, so there are only as many as cost no cycle.
@ Every load is aligned.
@
@ r0-r7   sums; with 4 pixels r4-r7 are two more inputs, a step and a word of weights
@ r8      the patch, at the current pair of columns
@ r12, lr inputs
@ In a row's groups, r9 is the end of the current group, and r10 and r11 hold weights and steps.
@ Elsewhere r10 is the schedule, and r9 and r11 are a single block's weights and step.

@ The frame: the `Product`'s patch, output, step and end; the schedule; the end of the row's groups.
.set .LOUTPUT, 4
.set .LSCHEDULE, 16
.set .LGROUPS_END, 20

@ A row's first block starts from the bias, which waits in the register of the last sum.
.macro MAC sum, input, weights, first
  .if \first && .LPIXELS == 8
    smlad \sum, \input, \weights, r7
  .elseif \first
    smlad \sum, \input, \weights, r3
  .else
    smlad \sum, \input, \weights, \sum
  .endif
.endm

@ Block `index` of a group, but for its last two MACs. It fetches the next block's step.
@ The last block first compares r9 with the row's end, and then moves it on a group.
.macro HEAD index, weights, spare, first=0
    ldrd r12, lr, [r8]
  .if .LPIXELS == 8 && \index == 3
    sxtb16 \weights, \weights, ror #8   ; ldr \spare, [sp, #.LGROUPS_END]
    cmp r9, \spare                      ; MAC r0, r12, \weights, 0
  .elseif .LPIXELS == 8
    sxtb16 \weights, \weights, ror #\index % 2 * 8 ; ldrsb \spare, [r9, #\index - 11]
    MAC r0, r12, \weights, \first
  .elseif \index == 3
    sxtb16 r10, r7, ror #8              ; cmp r9, r11
    ldrsb r6, [r9], #12
  .else
    sxtb16 r10, r7, ror #\index % 2 * 8 ; ldrsb r6, [r9, #\index - 11]
  .endif
  .if .LPIXELS == 8
    ldr r12, [r8, #8]                   ; MAC r1, lr, \weights, \first
    ldr lr, [r8, #12]                   ; MAC r2, r12, \weights, \first
    ldr r12, [r8, #16]                  ; MAC r3, lr, \weights, \first
    ldr lr, [r8, #20]                   ; MAC r4, r12, \weights, \first
    .if \index == 3
    ldrsb \spare, [r9], #12
    .endif
    MAC r5, lr, \weights, \first
    ldrd r12, lr, [r8, #24]
  .else
    ldr r4, [r8, #8]                    ; MAC r0, r12, r10, \first
    ldr r5, [r8, #12]                   ; MAC r1, lr, r10, \first
  .endif
.endm

@ A block's last two MACs. Unless it is the row's `final` one, it readies the next block.
.macro TAIL index, weights, spare, first=0, final=0
  .if .LPIXELS == 8 && \final
    MAC r6, r12, \weights, 0
    MAC r7, lr, \weights, 0
  .elseif .LPIXELS == 8
    add r8, r8, \spare, lsl #5          ; MAC r6, r12, \weights, \first
    ldr \spare, [r9, #(\index + 1) % 4 / 2 * 4 - 8] ; MAC r7, lr, \weights, \first
  .elseif \final
    MAC r2, r4, r10, 0
    MAC r3, r5, r10, 0
  .else
    add r8, r8, r6, lsl #5              ; MAC r2, r4, r10, \first
    .if \index % 2
    ldr r7, [r9, #(\index + 1) % 4 / 2 * 4 - 8]
    .endif
    MAC r3, r5, r10, \first
  .endif
.endm

@ A block that the schedule has unpacked.
.macro SINGLE first
    add r8, r8, r11
    ldrd r12, lr, [r8]
    MAC r0, r12, r9, \first
  .if .LPIXELS == 8
    ldr r12, [r8, #8]                   ; MAC r1, lr, r9, \first
    ldr lr, [r8, #12]                   ; MAC r2, r12, r9, \first
    ldr r12, [r8, #16]                  ; MAC r3, lr, r9, \first
    ldr lr, [r8, #20]                   ; MAC r4, r12, r9, \first
    ldr r12, [r8, #24]                  ; MAC r5, lr, r9, \first
    ldr lr, [r8, #28]                   ; MAC r6, r12, r9, \first
    MAC r7, lr, r9, \first
  .else
    ldr r4, [r8, #8]                    ; MAC r1, lr, r9, \first
    ldr r5, [r8, #12]                   ; MAC r2, r4, r9, \first
    MAC r3, r5, r9, \first
  .endif
.endm

    push {r4-r11, lr}
    ldm r0, {r2-r4, r8, r10}
    mov r1, r8
    push {r1-r6}

@ A row.
1:
  .if .LPIXELS == 8
    ldm r10!, {r7, r9, r11}
  .else
    ldm r10!, {r3, r9, r11}
  .endif
    cmp r9, r11
    beq 5f
    strd r10, r11, [sp, #.LSCHEDULE]
  .if .LPIXELS == 8
    ldrsb r11, [r9], #12
    ldr r10, [r9, #-8]
    add r8, r8, r11, lsl #5
  .else
    ldrsb r6, [r9], #12
    ldr r7, [r9, #-8]
    add r8, r8, r6, lsl #5
  .endif
    HEAD 0, r10, r11, first=1
    TAIL 0, r10, r11, first=1
    b 3f

@ Its groups.
2:  TAIL 3, r11, r10
    HEAD 0, r10, r11
    TAIL 0, r10, r11
3:  HEAD 1, r11, r10
    TAIL 1, r11, r10
    HEAD 2, r10, r11
    TAIL 2, r10, r11
    HEAD 3, r11, r10
    bne 2b
    TAIL 3, r11, r10, final=1
    ldr r10, [sp, #.LSCHEDULE]

@ Its single blocks. The list ends with zero weights and the multiplier.
    ldrd r9, r11, [r10], #8
    cmp r9, #0
    beq 9f
6:  SINGLE 0
7:  ldrd r9, r11, [r10], #8
    cmp r9, #0
    bne 6b

9:  RESCALE r0, r1, r2, r3, r11
  .if .LPIXELS == 8
    RESCALE r4, r5, r6, r7, r11
    PACK r4, r5, r6, r7
  .endif
  .if !.LWIDE
    PACK r0, r1, r2, r3
  .endif
8:  ldm sp, {r8, r9, r11, r12}
  .if .LWIDE
    stm r9, {r0-r3}
  .elseif .LPIXELS == 8
    strd r0, r4, [r9]
  .else
    str r0, [r9]
  .endif
    add r9, r9, r11
    str r9, [sp, #.LOUTPUT]
    cmp r9, r12
    bne 1b

    add sp, #24
    pop {r4-r11, pc}

@ A row without groups. Without any blocks, all its pixels are the same.
5:  ldrd r9, r11, [r10], #8
    cmp r9, #0
    bne 4f
  .if .LPIXELS == 8
    smmulr r0, r7, r11
  .else
    smmulr r0, r3, r11
  .endif
  .if .LWIDE
    mov r1, r0
    mov r2, r0
    mov r3, r0
  .else
    usat r0, #8, r0
    mov r1, #0x01010101
    mul r4, r0, r1
    mov r0, r4
  .endif
    b 8b
4:  SINGLE 1
    b 7b

.purgem MAC
.purgem HEAD
.purgem TAIL
.purgem SINGLE
