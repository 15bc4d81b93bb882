//! Users' firmware files.

use nestling_device_agent::Firmware;

use crate::{assert_explained, board};

fn own(name: &str) -> Vec<u8> {
    Firmware::built_in_elf(board(name)).unwrap().to_vec()
}

fn word(elf: &[u8], at: usize) -> usize {
    u32::from_le_bytes(elf[at..at + 4].try_into().unwrap()) as usize
}

fn with_word(mut elf: Vec<u8>, at: usize, value: u32) -> Vec<u8> {
    elf[at..at + 4].copy_from_slice(&value.to_le_bytes());
    elf
}

/// Where the first program header is. Its segment starts with the vector table.
fn first_segment(elf: &[u8]) -> usize {
    word(elf, 28)
}

#[track_caller]
fn assert_refused(name: &str, elf: &[u8], cause: &str) {
    assert_explained(&Firmware::from_elf(board(name), elf).unwrap_err(), cause, "docs/boards.md");
}

#[test]
fn a_file_that_is_no_measuring_firmware_is_refused() {
    let elf = own("emulated");
    assert_refused("emulated", b"", "not a 32-bit");
    assert_refused("emulated", b":020000040800F2\n", "not a 32-bit");
    assert_refused("emulated", &elf[..elf.len() / 2], "not a 32-bit");
    // An executable for RISC-V.
    assert_refused("emulated", &with_word(elf.clone(), 16, 0x00F3_0002), "for Arm");
    let vectors = word(&elf, first_segment(&elf) + 4);
    assert_refused("emulated", &with_word(elf.clone(), vectors, 0), "no vector table");
    assert_refused("emulated", &with_word(elf.clone(), vectors + 4, 0x400), "no vector table");

    let mut renamed = elf.clone();
    let name = elf.windows(16).rposition(|bytes| bytes == b"NESTLING_MAILBOX").unwrap();
    renamed[name] = b'X';
    assert_refused("emulated", &renamed, "no symbol NESTLING_MAILBOX");
}

#[test]
fn no_damaged_header_makes_the_reader_panic_or_the_image_outgrow_its_place() {
    let elf = own("emulated");
    let headers = first_segment(&elf) + 32 * usize::from(elf[44]);
    for at in (0..headers).step_by(4) {
        for value in [0, 1, 0x1_FFFF, 0x2000_0000, 0x7FFF_FFFF, u32::MAX - 3, u32::MAX] {
            let parsed = Firmware::from_elf(board("emulated"), &with_word(elf.clone(), at, value));
            assert!(parsed.map_or(0, |firmware| firmware.image().len()) <= 128 * 1024);
        }
    }
}

#[cfg(feature = "probe")]
mod nucleo {
    use nestling_api::board::Board;
    use object::{Object, ObjectSection, ObjectSymbol};

    use super::*;

    const NUCLEO: &str = "nucleo-f767zi";

    #[test]
    fn every_board_has_its_firmware() {
        for board in Board::all() {
            Firmware::built_in(board).unwrap();
        }
    }

    #[test]
    fn the_kernels_are_in_itcm_and_the_mailbox_stack_and_scratch_in_dtcm() {
        let file = own(NUCLEO);
        let elf = object::File::parse(&file[..]).unwrap();
        let itcm = elf.section_by_name(".itcm").unwrap();
        assert!(itcm.size() > 0 && itcm.address() > 0 && itcm.address() + itcm.size() <= 0x4000);
        let address = |name| elf.symbol_by_name(name).unwrap().address();
        for name in ["_stack_end", "_stack_start", "NESTLING_MAILBOX", "__sheap"] {
            assert!((0x2000_0000..0x2000_4000).contains(&address(name)), "{name}");
        }
        assert_eq!(
            (address("__vector_table"), address("_model_start")),
            (0x0800_0000, 0x0802_0000)
        );
    }

    #[test]
    fn a_segment_outside_the_firmware_s_flash_is_refused() {
        let elf = own(NUCLEO);
        // Option bytes, OTP, the flash controller, RAM, the model's flash, and across its edge.
        for address in
            [0x1FFF_0000, 0x1FF0_F000, 0x4002_3C14, 0x2000_0000, 0x0802_0000, 0x0801_FFF0]
        {
            let moved = with_word(elf.clone(), first_segment(&elf) + 12, address);
            assert_refused(NUCLEO, &moved, &format!("bytes at {address:#010x}"));
        }
    }

    #[test]
    fn firmware_for_another_board_is_refused() {
        assert_refused(NUCLEO, &own("emulated"), "from 0x08000000 to 0x08020000");
        assert_refused("emulated", &own(NUCLEO), "from 0x00000000 to 0x00020000");
    }

    #[test]
    fn a_mailbox_that_the_cache_would_hide_is_refused() {
        let elf = own(NUCLEO);
        let address = Firmware::from_elf(board(NUCLEO), &elf).unwrap().mailbox_address();
        let size = size_of::<nestling_runtime::mailbox::Mailbox>() as u32;
        let symbol = [address.to_le_bytes(), size.to_le_bytes()].concat();
        let at = elf.windows(8).rposition(|bytes| bytes == symbol).unwrap();
        assert_refused(NUCLEO, &with_word(elf, at, 0x2002_0000 - 8), "first 128 KiB of RAM");
    }
}
