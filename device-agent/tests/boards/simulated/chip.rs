//! The STM32F767ZI as a debugger sees it: its memory map, debug registers and reset.
//!
//! The core advances only while the debugger asks for its status, so nothing here needs a thread.

use std::ops::Range;
use std::time::Duration;

use nestling_device_agent::qemu::{PC, Qemu};

use super::flash::{ALIAS, Call, FLASH};
use super::peripherals::{DEMCR, DWT_CYCCNT, Peripherals, REGISTERS};
use super::{Mishap, Quirks};

const RAM: Range<u32> = 0x2000_0000..0x2008_0000;
const DTCM_END: u32 = 0x2002_0000;
const UID: Range<u32> = 0x1FF0_F420..0x1FF0_F42C;
const FLASH_SIZE: u32 = 0x1FF0_F440;
const FLASH_OPTCR: u32 = 0x4002_3C14;
const CORE_REGISTERS: Range<u32> = 0xE000_0000..0xE010_0000;
const FP_CTRL: u32 = 0xE000_2000;
const AIRCR: u32 = 0xE000_ED0C;
const DFSR: u32 = 0xE000_ED30;
const DHCSR: u32 = 0xE000_EDF0;
const DCRSR: u32 = 0xE000_EDF4;
const DCRDR: u32 = 0xE000_EDF8;
const DBGMCU_IDCODE: u32 = 0xE004_2000;
/// QEMU's own 25 MHz counter, which ticks 3.2 times an instruction.
const QEMU_COUNTER: u32 = 0x4002_8018;

// Bits of DHCSR.
const C_DEBUGEN: u32 = 1 << 0;
const C_HALT: u32 = 1 << 1;
const C_STEP: u32 = 1 << 2;
const S_REGRDY: u32 = 1 << 16;
const S_HALT: u32 = 1 << 17;
const S_LOCKUP: u32 = 1 << 19;
// Bits of DFSR.
const HALTED: u32 = 1 << 0;
const BKPT: u32 = 1 << 1;
const VCATCH: u32 = 1 << 3;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Running,
    Halted,
    LockedUp,
}

pub struct Chip {
    pub quirks: Quirks,
    /// Every sector that has been erased, in order.
    pub erased: Vec<Range<u32>>,
    /// How often the debugger has written to RAM.
    pub ram_writes: usize,
    pub in_reset: bool,
    pub peripherals: Peripherals,
    qemu: Qemu,
    state: State,
    /// Whether flash held a vector table at the last reset. Without one the core locks up.
    bootable: bool,
    call: Option<Call>,
    counter_reads: usize,
    dhcsr: u32,
    dcrdr: u32,
    dfsr: u32,
}

impl Chip {
    pub fn is_halted(&self) -> bool {
        self.state == State::Halted
    }

    /// Its flash is all zeros, so nothing can be programmed without erasing.
    pub fn new(quirks: Quirks) -> Self {
        let mut qemu = Qemu::start("mps2-an500").unwrap();
        for (address, _) in REGISTERS {
            qemu.order(&format!("Z2,{address:x},4")).unwrap();
            qemu.order(&format!("Z3,{address:x},4")).unwrap();
        }
        Self {
            peripherals: Peripherals::new(&quirks),
            quirks,
            erased: Vec::new(),
            ram_writes: 0,
            in_reset: false,
            qemu,
            state: State::LockedUp,
            bootable: false,
            call: None,
            counter_reads: 0,
            dhcsr: 0,
            dcrdr: 0,
            dfsr: 0,
        }
    }

    /// `None` is a bus fault.
    pub fn read(&mut self, address: u32, length: usize) -> Option<Vec<u8>> {
        if self.quirks.asleep && !self.in_reset {
            None
        } else if self.quirks.dozing && !CORE_REGISTERS.contains(&address) {
            Some(vec![0; length])
        } else if RAM.contains(&address) {
            self.check_uncached(address, length);
            Some(self.qemu.read(address, length).unwrap())
        } else if FLASH.contains(&address) {
            let open = !self.quirks.read_protected;
            open.then(|| self.qemu.read(address - FLASH.start + ALIAS, length).unwrap())
        } else {
            let words = (address..).step_by(4).take(length.div_ceil(4));
            let words: Option<Vec<u32>> = words.map(|address| self.register(address)).collect();
            Some(words?.into_iter().flat_map(u32::to_le_bytes).take(length).collect())
        }
    }

    /// Panics at a write to anything but RAM and the debug registers.
    pub fn write(&mut self, address: u32, bytes: &[u8]) -> Option<()> {
        if self.quirks.asleep && !self.in_reset {
            return None;
        }
        if RAM.contains(&address) {
            self.check_uncached(address, bytes.len());
            self.ram_writes += 1;
            self.qemu.write(address, bytes).unwrap();
            return Some(());
        }
        assert!(CORE_REGISTERS.contains(&address), "the debugger wrote to {address:#010x}");
        let value = u32::from_le_bytes(bytes.try_into().unwrap());
        match address {
            DHCSR if value >> 16 == 0xA05F => self.control(value & 0xF),
            DCRSR => self.transfer(value),
            DCRDR => self.dcrdr = value,
            DFSR => self.dfsr &= !value,
            DEMCR => self.peripherals.write(DEMCR, value),
            AIRCR if value == 0x05FA_0004 => self.reset(),
            _ => {}
        }
        Some(())
    }

    pub fn drive_reset(&mut self, asserted: bool) {
        if std::mem::replace(&mut self.in_reset, asserted) && !asserted {
            self.reset();
        }
    }

    fn check_uncached(&self, address: u32, length: usize) {
        let cached = self.peripherals.data_cache_is_on() && address + length as u32 > DTCM_END;
        assert!(!cached, "the data cache hides {address:#010x} from the debugger");
    }

    fn register(&mut self, address: u32) -> Option<u32> {
        let Quirks { device_id, flash_kib, dual_bank, read_protected, .. } = self.quirks;
        Some(match address {
            DHCSR => {
                self.advance();
                let state = match self.state {
                    State::Running => 0,
                    State::Halted => S_HALT,
                    State::LockedUp => S_LOCKUP,
                };
                self.dhcsr | S_REGRDY | state
            }
            DCRDR => self.dcrdr,
            DFSR => self.dfsr,
            DEMCR => self.peripherals.read(DEMCR, 0),
            // Revision 2, with eight comparators.
            FP_CTRL => 0x1000_0080,
            DBGMCU_IDCODE => 0x1001_6000 | device_id.unwrap_or(0x451),
            FLASH_OPTCR => {
                let level = if read_protected { 0x5500 } else { 0xAA00 };
                0xDFFF_00FD | u32::from(!dual_bank) << 29 | level
            }
            FLASH_SIZE if !read_protected => flash_kib.unwrap_or(2048) << 16 | 0xFFFF,
            _ if UID.contains(&address) && !read_protected => 0x3030_3031 + (address - UID.start),
            _ if CORE_REGISTERS.contains(&address) => 0,
            _ => return None,
        })
    }

    fn halt(&mut self, reason: u32) {
        (self.state, self.dhcsr) = (State::Halted, self.dhcsr | C_HALT);
        self.dfsr |= reason;
    }

    fn control(&mut self, dhcsr: u32) {
        self.dhcsr = dhcsr;
        if dhcsr & C_HALT != 0 {
            return self.halt(HALTED);
        }
        if self.state != State::Halted {
            return;
        }
        let pc = self.qemu.register(PC).unwrap();
        if dhcsr & C_STEP == 0 {
            self.state = if self.bootable { State::Running } else { State::LockedUp };
            if let Some(call) = self.call.take() {
                call.finish(&mut self.qemu, &mut self.quirks, &mut self.erased);
                self.halt(BKPT);
            }
        } else if RAM.contains(&pc) && self.qemu.read(pc, 2).unwrap() != [0x00, 0xBE] {
            // probe-rs begins every run with a step, and expects it to move.
            self.call = Some(Call::recognise(&mut self.qemu));
            self.qemu.set_register(PC, pc + 2).unwrap();
            self.halt(HALTED);
        } else {
            // A step that goes nowhere spares us one that lands on a modelled register.
            self.halt(HALTED);
        }
    }

    fn transfer(&mut self, dcrsr: u32) {
        assert!(self.state == State::Halted, "a register was transferred while the core ran");
        let number = match dcrsr & 0x7F {
            number @ ..16 => number,
            // xPSR
            16 => 25,
            other => panic!("register {other} is not modelled"),
        };
        if dcrsr & 1 << 16 != 0 {
            self.qemu.set_register(number, self.dcrdr).unwrap();
        } else {
            self.dcrdr = self.qemu.register(number).unwrap();
        }
    }

    fn reset(&mut self) {
        // QEMU boots from address 0, and the chip from its flash.
        let vectors = self.qemu.read(ALIAS, 8).unwrap();
        self.bootable = vectors[3] == 0x20;
        self.qemu.write(0, &vectors).unwrap();
        self.qemu.reset().unwrap();
        // A system reset spares the debug registers.
        let demcr = self.peripherals.read(DEMCR, 0);
        self.peripherals = Peripherals::new(&self.quirks);
        self.peripherals.write(DEMCR, demcr);
        (self.call, self.counter_reads) = (None, 0);
        self.dhcsr &= !C_HALT;
        self.state = if self.bootable { State::Running } else { State::LockedUp };
        if demcr & 1 != 0 && self.dhcsr & C_DEBUGEN != 0 {
            (self.quirks.asleep, self.quirks.dozing) = (false, false);
            self.halt(VCATCH);
        }
    }

    /// Runs the core until it has left the modelled registers alone for a moment.
    fn advance(&mut self) {
        while self.state == State::Running && !self.in_reset && !self.quirks.unplugged {
            let stop = self.run_briefly();
            let Some((before, after)) = stop.split_once("watch:") else { return };
            let address = u32::from_str_radix(after.trim_end_matches(';'), 16).unwrap();
            self.access(address, before.ends_with('r'));
            self.counter_reads += usize::from(address == DWT_CYCCNT);
            // Two reads check the counter at start-up, and each inference has two more.
            if address == DWT_CYCCNT && self.counter_reads == 5 {
                self.strike();
            }
        }
    }

    fn run_briefly(&mut self) -> String {
        let stop = self.qemu.run_for(Duration::from_millis(5)).unwrap();
        if stop.contains("watch:") {
            return stop;
        }
        // If a watchpoint was hit just as we interrupted, QEMU keeps quiet about it and aborts when
        // it goes on. A breakpoint right here makes it own up.
        let breakpoint = format!("0,{:x},2", self.qemu.register(PC).unwrap());
        self.qemu.order(&format!("Z{breakpoint}")).unwrap();
        let stop = self.qemu.run_for(Duration::from_secs(60)).unwrap();
        self.qemu.order(&format!("z{breakpoint}")).unwrap();
        stop
    }

    /// The core is about to load or store a modelled register. QEMU's own device at that address
    /// takes the access harmlessly, and a load's result is then replaced.
    fn access(&mut self, address: u32, load: bool) {
        let pc = self.qemu.register(PC).unwrap();
        let code = self.qemu.read(pc, 4).unwrap();
        let wide = code[1] >= 0xE8;
        let register = u32::from(if wide { code[3] >> 4 } else { code[0] & 7 });
        if !load {
            self.peripherals.write(address, self.qemu.register(register).unwrap());
        }
        let watchpoint = format!("{},{address:x},4", if load { 3 } else { 2 });
        self.qemu.order(&format!("z{watchpoint}")).unwrap();
        self.qemu.step().unwrap();
        self.qemu.order(&format!("Z{watchpoint}")).unwrap();
        if load {
            let ticks = self.qemu.read(QEMU_COUNTER, 4).unwrap().try_into().unwrap();
            let instructions = u64::from(u32::from_le_bytes(ticks)) * 10 / 32;
            let cycles = instructions * self.quirks.slowdown.unwrap_or(1);
            self.qemu.set_register(register, self.peripherals.read(address, cycles)).unwrap();
        }
    }

    fn strike(&mut self) {
        match self.quirks.mishap.take() {
            Some(Mishap::CablePulled) => self.quirks.unplugged = true,
            Some(Mishap::PowerGlitch) => self.reset(),
            // No code may run from the system region.
            Some(Mishap::HardFault) => self.qemu.set_register(PC, 0xF000_0000).unwrap(),
            Some(Mishap::Hang) => {
                // A branch to itself, in the part of ITCM that the firmware leaves free.
                self.qemu.write(16, &[0xFE, 0xE7]).unwrap();
                self.qemu.set_register(PC, 16).unwrap();
            }
            // A real lockup would end QEMU.
            Some(Mishap::Lockup) => self.state = State::LockedUp,
            other => self.quirks.mishap = other,
        }
    }
}
