//! Firmware images: those built in, and ELF files that users bring.

use nestling_api::Hash;
use nestling_api::board::{Board, Driver};
use nestling_api::measurement::FirmwareIdentity;
use nestling_runtime::mailbox::{Mailbox, SYMBOL};
use object::elf::{EM_ARM, ET_EXEC, PT_LOAD};
use object::read::elf::{ElfFile32, FileHeader, ProgramHeader};
use object::{LittleEndian as LE, Object, ObjectSymbol};

use crate::device::to_words;
use crate::{Error, Result};

const BUILT_IN: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/firmware.rs"));

type Elf<'a> = ElfFile32<'a, LE>;

/// An image that lies wholly within the firmware's part of a board's flash, starts with a vector
/// table and has a mailbox that the host can reach.
#[derive(Clone, Debug)]
pub struct Firmware {
    image: Vec<u8>,
    mailbox: u32,
    static_bytes: u64,
}

impl Firmware {
    /// The ELF file of Nestling's own firmware for `board`.
    pub fn built_in_elf(board: &Board) -> Result<&'static [u8]> {
        let found = BUILT_IN.iter().find(|(name, _)| *name == board.firmware);
        Ok(found.ok_or(Error::NoProbeSupport)?.1)
    }

    pub fn built_in(board: &Board) -> Result<Self> {
        Self::from_elf(board, Self::built_in_elf(board)?)
    }

    pub fn from_elf(board: &Board, file: &[u8]) -> Result<Self> {
        Self::parse(board, file)
            .map_err(|reason| Error::InvalidFirmware { board: board.name.clone(), reason })
    }

    fn parse(board: &Board, file: &[u8]) -> std::result::Result<Self, String> {
        let elf = Elf::parse(file)
            .map_err(|error| format!("it is not a 32-bit little-endian ELF file ({error})"))?;
        if elf.elf_header().e_machine(LE) != EM_ARM || elf.elf_header().e_type(LE) != ET_EXEC {
            return Err("it is not a linked program for Arm".into());
        }
        let (mut image, mut static_bytes) = (Vec::new(), 0);
        for segment in elf.elf_program_headers().iter().filter(|it| it.p_type(LE) == PT_LOAD) {
            if (board.ram.address..board.ram.end()).contains(&segment.p_vaddr(LE)) {
                static_bytes += u64::from(segment.p_memsz(LE));
            }
            let bytes = segment.data(LE, file).map_err(|()| "it is cut short")?;
            if !bytes.is_empty() {
                let start = flash_offset(board, segment.p_paddr(LE), bytes.len())?;
                let end = start + bytes.len();
                // Gaps read as erased flash does.
                image.resize(image.len().max(end), 0xFF);
                image[start..end].copy_from_slice(bytes);
            }
        }
        check_vector_table(board, &image)?;
        Ok(Self { image, mailbox: find_mailbox(board, &elf)?, static_bytes })
    }

    /// The bytes for the start of flash.
    pub fn image(&self) -> &[u8] {
        &self.image
    }

    pub fn mailbox_address(&self) -> u32 {
        self.mailbox
    }

    pub fn identity(&self) -> FirmwareIdentity {
        FirmwareIdentity {
            sha256: Hash::of(&self.image).to_string(),
            flash_bytes: self.image.len() as u64,
            ram_bytes: self.static_bytes,
        }
    }
}

/// How far into flash `address` is, if the `length` bytes there are the firmware's to have.
fn flash_offset(board: &Board, address: u32, length: usize) -> std::result::Result<usize, String> {
    let alias = match &board.driver {
        Driver::Probe(chip) => Some(chip.flash_alias),
        Driver::Qemu(_) => None,
    };
    let (start, end) = (board.flash.address, board.flash.firmware_end());
    let offsets = [Some(start), alias].into_iter().filter_map(|base| address.checked_sub(base?));
    let mut offsets = offsets.map(|offset| offset as usize);
    offsets.find(|offset| offset + length <= (end - start) as usize).ok_or_else(|| {
        format!(
            "it loads {length} bytes at {address:#010x}, and firmware may have only the flash \
             from {start:#010x} to {end:#010x}"
        )
    })
}

fn check_vector_table(board: &Board, image: &[u8]) -> std::result::Result<(), String> {
    let plausible = match to_words(image)[..] {
        [stack, reset, ..] => {
            (board.ram.address + 1..=board.ram.end()).contains(&stack)
                && reset & 1 == 1
                && flash_offset(board, reset, 1).is_ok_and(|offset| offset < image.len())
        }
        _ => false,
    };
    let start = board.flash.address;
    plausible.then_some(()).ok_or(format!("it has no vector table at {start:#010x}"))
}

fn find_mailbox(board: &Board, elf: &Elf) -> std::result::Result<u32, String> {
    let symbol = elf.symbol_by_name(SYMBOL).ok_or(format!(
        "it has no symbol {SYMBOL}, so it is stripped or is not a measuring firmware"
    ))?;
    let (address, size) = (symbol.address(), size_of::<Mailbox>() as u64);
    if symbol.size() != size {
        return Err(format!("its mailbox has {} bytes, not {size}", symbol.size()));
    }
    let uncached_kib = match &board.driver {
        Driver::Probe(chip) => chip.uncached_kib,
        Driver::Qemu(_) => board.ram.kib,
    };
    let start = u64::from(board.ram.address);
    if address % 4 != 0
        || address < start
        || address + size > start + u64::from(uncached_kib) * 1024
    {
        return Err(format!(
            "its mailbox is at {address:#010x}, and must be word-aligned in the first \
             {uncached_kib} KiB of RAM"
        ));
    }
    Ok(address as u32)
}
