//! The clock tree: 1 MHz into the PLL, times 432, divided by 2.

use stm32f7::stm32f767::{Peripherals, RCC};

/// The internal oscillator, on which the chip starts.
const HSI_MHZ: u8 = 16;
/// The ST-Link's clock output, which the board wires to OSC_IN.
const HSE_MHZ: u8 = 8;

/// Raises the clock to 216 MHz. If a step fails, the core stays at 16 MHz, which [`core_hz`] shows.
pub fn start(chip: &Peripherals) -> Option<()> {
    let (rcc, power, flash) = (&chip.RCC, &chip.PWR, &chip.FLASH);

    rcc.apb1enr().modify(|_, w| w.pwren().set_bit());
    // A peripheral's clock starts a few cycles after the write, and this read waits for it.
    rcc.apb1enr().read();
    // The scale can be set only while the PLL is off.
    power.cr1().modify(|_, w| w.vos().scale1());

    // The bypass can be set only while the oscillator is off.
    rcc.cr().modify(|_, w| w.hsebyp().bypassed());
    rcc.cr().modify(|_, w| w.hseon().on());
    // A board whose ST-Link is cut off or unpowered has no HSE. Cycle counts are the same without.
    let external = wait(|| rcc.cr().read().hserdy().is_ready()).is_some();
    if !external {
        rcc.cr().modify(|_, w| w.hseon().off());
    }

    rcc.pllcfgr().modify(|_, w| {
        // SAFETY: the PLL takes 1 MHz to 432 MHz, and its unused Q and R outputs give 48 and
        // 62 MHz. All are within their limits.
        unsafe {
            w.pllm().bits(if external { HSE_MHZ } else { HSI_MHZ });
            w.plln().bits(432).pllq().bits(9).pllr().bits(7);
        }
        w.pllsrc().bit(external).pllp().div2()
    });
    rcc.cr().modify(|_, w| w.pllon().on());
    wait(|| rcc.cr().read().pllrdy().is_ready())?;
    wait(|| power.csr1().read().vosrdy().bit_is_set())?;

    // Anything above 180 MHz needs over-drive.
    power.cr1().modify(|_, w| w.oden().set_bit());
    wait(|| power.csr1().read().odrdy().bit_is_set())?;
    power.cr1().modify(|_, w| w.odswen().set_bit());
    wait(|| power.csr1().read().odswrdy().bit_is_set())?;

    flash.acr().modify(|_, w| w.latency().ws7().prften().enabled().arten().enabled());
    wait(|| flash.acr().read().latency().is_ws7())?;

    // APB1 may reach 54 MHz and APB2 108 MHz, so they are divided before the clock rises.
    rcc.cfgr().modify(|_, w| w.hpre().div1().ppre1().div4().ppre2().div2());
    wait(|| rcc.cfgr().read().ppre1().is_div4())?;
    // A new divisor takes up to 16 cycles to apply.
    cortex_m::asm::delay(16);
    rcc.cfgr().modify(|_, w| w.sw().pll());
    wait(|| rcc.cfgr().read().sws().is_pll())
}

/// The core's clock according to the registers, whatever [`start`] meant to set.
pub fn core_hz(rcc: &RCC) -> u32 {
    let (config, pll) = (rcc.cfgr().read(), rcc.pllcfgr().read());
    let hz = |external| u32::from(if external { HSE_MHZ } else { HSI_MHZ }) * 1_000_000;
    let system = if config.sws().is_pll() {
        let input = hz(pll.pllsrc().is_hse()).checked_div(pll.pllm().bits().into()).unwrap_or(0);
        input / (2 * (u32::from(pll.pllp().bits()) + 1)) * u32::from(pll.plln().bits())
    } else {
        hz(config.sws().is_hse())
    };
    match config.hpre().bits() {
        ..8 => system,
        code @ 8..12 => system >> (code - 7),
        // There is no division by 32.
        code => system >> (code - 6),
    }
}

/// Waits for at least 100 ms at 16 MHz.
fn wait(mut ready: impl FnMut() -> bool) -> Option<()> {
    for _ in 0..100 {
        if ready() {
            return Some(());
        }
        cortex_m::asm::delay(16_000);
    }
    None
}
