//! The F767's flash, as probe-rs's loader meets it.
//!
//! The loader puts ST's real algorithm in RAM and calls it. QEMU has no flash controller for that
//! code to drive, so each call is recognised by its entry point and carried out here.

use std::ops::Range;
use std::sync::LazyLock;

use nestling_device_agent::qemu::{PC, Qemu};
use probe_rs::Target;

use super::{Mishap, Quirks};

pub const FLASH: Range<u32> = 0x0800_0000..0x0820_0000;
/// Where the chip shows the same flash on its ITCM bus, and where QEMU keeps it.
pub const ALIAS: u32 = 0x0020_0000;

const LR: u32 = 14;
const SINGLE_BANK_KIB: &[u32] = &[32, 32, 32, 32, 128, 256, 256, 256, 256, 256, 256, 256];
const HALF_OF_DUAL_BANK_KIB: &[u32] = &[16, 16, 16, 16, 64, 128, 128, 128, 128, 128, 128, 128];

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    probe_rs::config::Registry::from_builtin_families().get_target_by_name("STM32F767ZI").unwrap()
});

/// A call into an algorithm that is about to run.
#[derive(Clone, Copy, Debug)]
pub enum Call {
    Setup,
    /// The algorithm numbers the sector as if the flash had this layout.
    Erase {
        dual_bank: bool,
    },
    Program,
}

impl Call {
    /// Panics at any algorithm but those of main flash, and at a mass erase.
    pub fn recognise(qemu: &mut Qemu) -> Self {
        // The return address is a breakpoint instruction that lies just before the code.
        let code = (qemu.register(LR).unwrap() & !1) + 4;
        let entry = u64::from(qemu.register(PC).unwrap() - code) | 1;
        let loaded = qemu.read(code, 1024).unwrap();
        let algorithm = (TARGET.flash_algorithms.iter())
            .filter(|algorithm| {
                algorithm.flash_properties.address_range.start == u64::from(FLASH.start)
            })
            .find(|algorithm| loaded.starts_with(&algorithm.instructions))
            .expect("only main flash may be written");
        match Some(entry) {
            it if it == algorithm.pc_init || it == algorithm.pc_uninit => Self::Setup,
            _ if entry == algorithm.pc_program_page => Self::Program,
            _ if entry == algorithm.pc_erase_sector => {
                Self::Erase { dual_bank: algorithm.name.ends_with("dual") }
            }
            _ => panic!("{} was entered at {entry:#x}", algorithm.name),
        }
    }

    /// Does the work and returns to the caller. Each range that is erased is added to `erased`.
    pub fn finish(self, qemu: &mut Qemu, quirks: &mut Quirks, erased: &mut Vec<Range<u32>>) {
        let [address, length, source] = [0, 1, 2].map(|number| qemu.register(number).unwrap());
        let at = |address: u32| address - FLASH.start + ALIAS;
        let refused = quirks.write_protected && !matches!(self, Self::Setup);
        match self {
            Self::Erase { dual_bank } if !refused => {
                let number = sectors(dual_bank).position(|sector| sector.contains(&address));
                let sector = sectors(quirks.dual_bank).nth(number.unwrap()).unwrap();
                qemu.write(at(sector.start), &vec![0xFF; sector.len()]).unwrap();
                erased.push(sector);
            }
            Self::Program if !refused => {
                assert!(FLASH.contains(&address) && address + length <= FLASH.end);
                let mut cells = qemu.read(at(address), length as usize).unwrap();
                let page = qemu.read(source, length as usize).unwrap();
                for ((cell, byte), address) in cells.iter_mut().zip(page).zip(address..) {
                    // Programming can only clear bits.
                    *cell &= if quirks.worn_byte == Some(address) { 0xFF } else { byte };
                }
                qemu.write(at(address), &cells).unwrap();
                let pulled = quirks.mishap.take_if(|it| *it == Mishap::CablePulledWhileFlashing);
                quirks.unplugged |= pulled.is_some();
            }
            _ => {}
        }
        qemu.set_register(0, refused.into()).unwrap();
        let caller = qemu.register(LR).unwrap();
        qemu.set_register(PC, caller).unwrap();
    }
}

fn sectors(dual_bank: bool) -> impl Iterator<Item = Range<u32>> {
    let sizes = if dual_bank { HALF_OF_DUAL_BANK_KIB.repeat(2) } else { SINGLE_BANK_KIB.to_vec() };
    sizes.into_iter().scan(FLASH.start, |start, kib| {
        let sector = *start..*start + kib * 1024;
        *start = sector.end;
        Some(sector)
    })
}
