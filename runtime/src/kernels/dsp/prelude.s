@ Macros that the kernels share.

.macro RESCALE a, b, c, d, multiplier
    smmulr \a, \a, \multiplier
    smmulr \b, \b, \multiplier
    smmulr \c, \c, \multiplier
    smmulr \d, \d, \multiplier
.endm

@ Saturates four values to the bytes of `a`.
.macro PACK a, b, c, d
    usat \a, #8, \a
    usat \b, #8, \b
    usat \c, #8, \c
    usat \d, #8, \d
    orr \a, \a, \b, lsl #8
    orr \a, \a, \c, lsl #16
    orr \a, \a, \d, lsl #24
.endm
