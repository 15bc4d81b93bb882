//! The NUCLEO-F767ZI at 216 MHz, with both caches on and the hot kernels in ITCM.

mod clock;

use cortex_m::asm::{dsb, isb};
use cortex_m::peripheral::{DWT, MPU};
use nestling_runtime::mailbox::Stamp;
use stm32f7::stm32f767::{Peripherals, TIM2};

use crate::{Board, Start};

/// TIM2 runs at twice APB1's 54 MHz, which is half the core's clock, and divides that by this.
const TIMER_DIVISOR: u16 = 54_000;

pub struct Nucleo;

impl Board for Nucleo {
    const FAST_TICKS_IN_SLOW: u32 = 2 * TIMER_DIVISOR as u32;

    fn start() -> Start {
        // SAFETY: this runs once, first, and with no interrupt enabled.
        let (mut core, chip) = unsafe { (cortex_m::Peripherals::steal(), Peripherals::steal()) };
        forbid_external_memory(&core.MPU);
        fill_itcm();
        clock::start(&chip);

        // The default memory map makes SRAM write-back. Only flash is write-through, and nothing
        // stores to it, so the write-through erratum of this core (1259864) cannot strike.
        core.SCB.enable_icache();
        core.SCB.enable_dcache(&mut core.CPUID);

        core.DCB.enable_trace();
        // The Cortex-M7 ignores writes to the DWT until it is unlocked.
        DWT::unlock();
        core.DWT.enable_cycle_counter();
        start_slow_counter(&chip);

        Start { clock_hz: clock::core_hz(&chip.RCC) }
    }

    #[inline]
    fn now() -> Stamp {
        // SAFETY: reading the count changes nothing.
        let timer = unsafe { TIM2::steal() };
        Stamp { fast: DWT::cycle_count(), slow: timer.cnt().read().bits() }
    }
}

/// The core reads ahead speculatively, and a read of external memory that is absent can hang it.
fn forbid_external_memory(mpu: &MPU) {
    const EXECUTE_NEVER: u32 = 1 << 28;
    const ALL_4_GIB: u32 = 31 << 1;
    /// Of its eight parts, the region keeps only those from 0x6000_0000 to 0xDFFF_FFFF.
    const PARTS_LEFT_OUT: u32 = 0b1000_0111 << 8;
    const DEFAULT_MAP_ELSEWHERE: u32 = 1 << 2;
    const ENABLE: u32 = 1;
    // SAFETY: the region, which allows no access, covers nothing that the firmware uses.
    unsafe {
        mpu.rnr.write(0);
        mpu.rbar.write(0);
        mpu.rasr.write(EXECUTE_NEVER | PARTS_LEFT_OUT | ALL_4_GIB | ENABLE);
        mpu.ctrl.write(DEFAULT_MAP_ELSEWHERE | ENABLE);
    }
    dsb();
    isb();
}

fn fill_itcm() {
    unsafe extern "C" {
        static mut _itcm_start: u32;
        static _itcm_end: u32;
        static _itcm_source: u32;
    }
    let (start, source) = (&raw mut _itcm_start, &raw const _itcm_source);
    for word in 0..((&raw const _itcm_end).addr() - start.addr()) / 4 {
        // SAFETY: the linker script gives two aligned ranges of this length, and no kernel has run.
        unsafe {
            start.wrapping_add(word).write_volatile(source.wrapping_add(word).read_volatile())
        };
    }
    // The stores must land before the core fetches them as instructions.
    dsb();
    isb();
}

/// The cycle counter wraps after 19.9 s, and this timer tells how often it has.
fn start_slow_counter(chip: &Peripherals) {
    chip.RCC.apb1enr().modify(|_, w| w.tim2en().set_bit());
    // A peripheral's clock starts a few cycles after the write, and this read waits for it.
    chip.RCC.apb1enr().read();
    chip.TIM2.psc().write(|w| w.psc().set(TIMER_DIVISOR - 1));
    // The divisor takes effect only at an update event.
    chip.TIM2.egr().write(|w| w.ug().set_bit());
    chip.TIM2.cr1().write(|w| w.cen().set_bit());
}
