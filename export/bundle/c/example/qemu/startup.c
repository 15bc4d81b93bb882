/* Starts the example on QEMU's MPS2 machines. Your own firmware has start-up code already. */
#include <stdint.h>
#include <stdlib.h>

#define CPACR (*(volatile uint32_t *)0xE000ED88u)
#define STACK_TOP 0x20400000u

void _start(void); /* the C library's, which calls main */

static void reset(void) {
#ifdef __ARM_FP
    CPACR |= 0xFu << 20; /* turns the FPU on */
    __asm__ volatile("dsb\n\tisb");
#endif
    _start();
}

static void fault(void) { _Exit(99); }

__attribute__((section(".vectors"), used)) const struct {
    uintptr_t stack;
    void (*handlers[3])(void);
} vectors = {STACK_TOP, {reset, fault, fault}};
