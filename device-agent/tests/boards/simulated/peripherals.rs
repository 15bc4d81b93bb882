//! The registers of the F767 that the firmware uses and QEMU lacks, with the rules for using them.
//!
//! Addresses and bits are those of ST's `stm32f767xx.h`. The firmware has its own from the
//! `stm32f7` crate, so each checks the other. A broken rule is a panic.

use std::collections::BTreeMap;

use super::Quirks;

const TIM2_CR1: u32 = 0x4000_0000;
const TIM2_EGR: u32 = 0x4000_0014;
const TIM2_CNT: u32 = 0x4000_0024;
const TIM2_PSC: u32 = 0x4000_0028;
const PWR_CR1: u32 = 0x4000_7000;
const PWR_CSR1: u32 = 0x4000_7004;
const RCC_CR: u32 = 0x4002_3800;
const RCC_PLLCFGR: u32 = 0x4002_3804;
const RCC_CFGR: u32 = 0x4002_3808;
const RCC_APB1ENR: u32 = 0x4002_3840;
const FLASH_ACR: u32 = 0x4002_3C00;
const DWT_CTRL: u32 = 0xE000_1000;
pub const DWT_CYCCNT: u32 = 0xE000_1004;
const DWT_LAR: u32 = 0xE000_1FB0;
const SCB_CCR: u32 = 0xE000_ED14;
pub const DEMCR: u32 = 0xE000_EDFC;

/// Each register, and what it holds after a reset.
#[rustfmt::skip]
pub const REGISTERS: [(u32, u32); 16] = [
    (TIM2_CR1, 0), (TIM2_EGR, 0), (TIM2_CNT, 0), (TIM2_PSC, 0), (PWR_CR1, 0xC000), (PWR_CSR1, 0),
    (RCC_CR, 0x83), (RCC_PLLCFGR, 0x2400_3010), (RCC_CFGR, 0), (RCC_APB1ENR, 0), (FLASH_ACR, 0),
    (DWT_CTRL, 0), (DWT_CYCCNT, 0), (DWT_LAR, 0), (SCB_CCR, 0x4_0200), (DEMCR, 0),
];

/// A register and a bit of it.
type Bit = (u32, u32);
const HSEON: Bit = (RCC_CR, 16);
const HSEBYP: Bit = (RCC_CR, 18);
const PLLON: Bit = (RCC_CR, 24);
const PLLSRC: Bit = (RCC_PLLCFGR, 22);
const TIM2EN: Bit = (RCC_APB1ENR, 0);
const PWREN: Bit = (RCC_APB1ENR, 28);
const ODEN: Bit = (PWR_CR1, 16);
const ODSWEN: Bit = (PWR_CR1, 17);
const CEN: Bit = (TIM2_CR1, 0);
const CYCCNTENA: Bit = (DWT_CTRL, 0);
const TRCENA: Bit = (DEMCR, 24);
const DC: Bit = (SCB_CCR, 16);

const MHZ: u32 = 1_000_000;

pub struct Peripherals {
    quirks: Quirks,
    written: BTreeMap<u32, u32>,
    /// `TIM2_PSC` as it was at the last update event.
    prescaler: u32,
}

impl Peripherals {
    pub fn new(quirks: &Quirks) -> Self {
        Self { quirks: quirks.clone(), written: REGISTERS.into(), prescaler: 0 }
    }

    /// `cycles` have passed since the reset.
    pub fn read(&self, address: u32, cycles: u64) -> u32 {
        let written = self.written[&address];
        let bit = |on: bool, position: u32| u32::from(on) << position;
        match address {
            RCC_CR => written & !(1 << 17 | 1 << 25) | bit(self.hse(), 17) | bit(self.pll(), 25),
            RCC_CFGR => written & !0xC | self.clock_source() << 2,
            PWR_CSR1 => {
                let ready = self.is(ODEN) && !self.quirks.no_over_drive;
                bit(self.pll(), 14) | bit(ready, 16) | bit(self.over_drive(), 17)
            }
            DWT_CYCCNT if self.is(CYCCNTENA) && self.is(TRCENA) => cycles as u32,
            TIM2_CNT if self.is(CEN) => {
                // A timer runs at twice the clock of its bus, if that is divided.
                let divisor = (self.bus_divisor(10) / 2).max(1) * (self.prescaler + 1);
                (cycles / u64::from(divisor)) as u32
            }
            _ => written,
        }
    }

    pub fn write(&mut self, address: u32, mut value: u32) {
        let changed = self.written[&address] ^ value;
        match address {
            // These hear nothing while their clock is off, or their lock is on.
            PWR_CR1 if !self.is(PWREN) => return,
            TIM2_CR1..=TIM2_PSC if !self.is(TIM2EN) => return,
            DWT_CTRL if self.written[&DWT_LAR] != 0xC5AC_CE55 || !self.is(TRCENA) => return,
            DWT_CTRL if self.quirks.no_cycle_counter => return,
            SCB_CCR if self.quirks.no_data_cache => value &= !(1 << DC.1),
            TIM2_EGR if value & 1 != 0 => self.prescaler = self.written[&TIM2_PSC],
            RCC_PLLCFGR => assert!(!self.is(PLLON), "the PLL was set up while on"),
            RCC_CR if changed & 1 << HSEBYP.1 != 0 => {
                assert!(!self.is(HSEON), "the bypass was changed while the HSE was on");
            }
            PWR_CR1 if changed & 0xC000 != 0 => {
                assert!(!self.is(PLLON), "the voltage scale was changed while the PLL was on");
            }
            PWR_CR1 if changed & 0x3_0000 != 0 => {
                assert_ne!(self.clock_source(), 2, "over-drive was changed while on the PLL");
            }
            _ => {}
        }
        self.written.insert(address, value);
        self.check_limits();
    }

    pub fn core_hz(&self) -> u32 {
        assert!(self.field(RCC_CFGR, 4, 4) < 8, "the core's clock is divided");
        match self.clock_source() {
            0 => 16 * MHZ,
            1 => 8 * MHZ,
            _ => self.vco_hz() / (2 * self.field(RCC_PLLCFGR, 16, 2) + 2),
        }
    }

    pub fn data_cache_is_on(&self) -> bool {
        self.is(DC)
    }

    /// They must hold after every write, not only after the last.
    fn check_limits(&self) {
        let hz = self.core_hz();
        assert!(hz <= if self.over_drive() { 216 * MHZ } else { 180 * MHZ }, "no over-drive");
        assert!(hz <= 144 * MHZ || self.field(PWR_CR1, 14, 2) == 3, "not voltage scale 1");
        assert!(hz <= (self.field(FLASH_ACR, 0, 4) + 1) * 30 * MHZ, "too few wait states");
        assert!(hz / self.bus_divisor(10) <= 54 * MHZ, "APB1 is too fast");
        assert!(hz / self.bus_divisor(13) <= 108 * MHZ, "APB2 is too fast");
        if self.is(PLLON) {
            assert!((MHZ..=2 * MHZ).contains(&self.pll_input_hz()), "the PLL's input is wrong");
            assert!((100 * MHZ..=432 * MHZ).contains(&self.vco_hz()), "the VCO is out of range");
            assert!(self.vco_hz() / self.field(RCC_PLLCFGR, 24, 4) <= 48 * MHZ, "Q is too fast");
            assert!(self.field(RCC_PLLCFGR, 28, 3) >= 2, "R is not a divisor");
        }
    }

    /// The board feeds a clock to OSC_IN and has no crystal, so the HSE needs its bypass.
    fn hse(&self) -> bool {
        self.is(HSEON) && self.is(HSEBYP) && !self.quirks.no_hse
    }

    fn pll(&self) -> bool {
        self.is(PLLON) && (self.hse() || !self.is(PLLSRC))
    }

    fn over_drive(&self) -> bool {
        self.is(ODEN) && self.is(ODSWEN) && !self.quirks.no_over_drive
    }

    /// The chip does not switch to a source that is not ready.
    fn clock_source(&self) -> u32 {
        match self.field(RCC_CFGR, 0, 2) {
            1 if self.hse() => 1,
            2 if self.pll() => 2,
            _ => 0,
        }
    }

    fn pll_input_hz(&self) -> u32 {
        (if self.is(PLLSRC) { 8 * MHZ } else { 16 * MHZ }) / self.field(RCC_PLLCFGR, 0, 6)
    }

    fn vco_hz(&self) -> u32 {
        self.pll_input_hz() * self.field(RCC_PLLCFGR, 6, 9)
    }

    fn bus_divisor(&self, position: u32) -> u32 {
        1 << self.field(RCC_CFGR, position, 3).saturating_sub(3)
    }

    fn is(&self, (address, position): Bit) -> bool {
        self.field(address, position, 1) == 1
    }

    fn field(&self, address: u32, position: u32, width: u32) -> u32 {
        self.written[&address] >> position & ((1 << width) - 1)
    }
}
