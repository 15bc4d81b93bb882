//! Containers, names, litter, links and limits.

use std::fs;
use std::os::unix::fs::symlink;

use nestling_datasets::{ErrorKind, Limits, pack_folder};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tar::{EntryType, Header};
use zip::write::SimpleFileOptions;

use crate::packing::*;

#[test]
fn every_container_gives_the_same_file() {
    let files = Files::clean();
    let clean = files.import();
    clean.is_pets().is_split().warns(&[]);
    let tar = files.tar();
    let (front, back) = tar.split_at(5000);
    let stored = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    let reversed = Files(files.0.iter().rev().cloned().collect());
    for (form, archive) in [
        ("tar.gz", gzip(&tar)),
        ("tar.gz of two members, padded", [gzip(front), gzip(back), vec![0; 700]].concat()),
        ("zip", files.zip()),
        ("stored zip", files.zip_with(stored)),
        ("zip64", files.zip_with(stored.large_file(true))),
        ("another order", reversed.tar()),
        ("wrapped", files.clone().renamed(|name| format!("My data/v2/{name}")).zip()),
        ("wrapped in `train`", files.clone().renamed(|name| format!("train/{name}")).zip()),
        ("from `.`", files.clone().renamed(|name| format!("./{name}")).zip()),
        (
            "backslashes",
            files.clone().renamed(|name| format!("pets/{name}").replace('/', "\\")).zip(),
        ),
        ("zip in a zip", Files::default().with("pets.zip", files.zip()).zip()),
    ] {
        let imported = Imported::of(&archive);
        assert!(imported.file == clean.file && imported.summary == clean.summary, "{form}");
    }
}

#[test]
fn a_zip_of_more_than_65535_files_is_read_to_its_end() {
    let litter = Files((0..66_000).map(|at| (format!(".cache/{at}"), Vec::new())).collect());
    let stored = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    Imported::of(&litter.and(Files::clean()).zip_with(stored)).is_pets().warns(&[]);
}

#[test]
fn an_archive_for_each_split_is_opened_and_a_backup_is_not() {
    let part = |split: &str| Files::clean().without(|name| !name.starts_with(split));
    let bare_test = part("test").renamed(|name| name.replace("test/", ""));
    let parts = Files::default()
        .with("train.zip", part("train").zip())
        .with("val.tar.gz", gzip(&part("val").tar()))
        .with("test.tar", bare_test.tar());
    assert!(parts.import().file == Files::clean().import().file);
    Files::clean()
        .with("old.zip", part("val").zip())
        .import()
        .is_pets()
        .warns(&["old.zip: skipped"]);
}

#[test]
fn an_archive_that_is_not_opened_is_named() {
    let more = Files::default().with("99.png", picture(99).png()).zip();
    let beside = Files::clean().with("train/cat.zip", &more).import();
    beside
        .is_pets()
        .warns(&["train/cat.zip: skipped, because it is taken for a copy of train/cat"]);

    let deep =
        Files::default().with("pets.zip", Files::clean().with("train/bird.zip", &more).zip());
    deep.import()
        .is_pets()
        .warns(&["pets/train/bird.zip: skipped, because it is an archive inside"]);
    let rar = Files::clean().with("train/bird.rar", "Rar!").import();
    rar.is_pets().warns(&["train/bird.rar: skipped, because it is not a zip"]);

    let notes = Files::clean().with("notes", "pets").with("notes.gz", gzip(b"pets"));
    notes.import().is_pets().warns(&[]);
}

#[test]
fn an_image_in_a_foreign_format_is_named_and_changes_no_layout() {
    for extension in ["jp2", "jxl", "tga", "pbm", "pnm", "dcm", "psd", "svg", "CR3", "raf"] {
        let name = format!("train/bird/1.{extension}");
        let warning = format!("{name}: skipped, because it is not a PNG");
        Files::clean().with(&name, "pixels").import().is_pets().warns(&[&warning]);
    }
    let wrapped = Files::pets(|number, class| format!("data/{class}/{number}.png"));
    wrapped.with("docs/logo.svg", "<svg/>").import().is_pets().warns(&["docs/logo.svg"]);
}

#[test]
fn litter_changes_nothing() {
    let stray = picture(99).png();
    let mut files = Files::clean().renamed(|name| format!("pets/{name}"));
    for name in [
        "__MACOSX/pets/train/cat/._00.png",
        "pets/train/cat/._00.png",
        "pets/.DS_Store",
        "pets/train/cat/Thumbs.db",
        "pets/train/Desktop.ini",
        "pets/train/Icon\r",
        "pets/train/cat/00.png:Zone.Identifier",
        "pets/train/.ipynb_checkpoints/00-checkpoint.png",
        "pets/train/cat/.ipynb_checkpoints/00-checkpoint.png",
        "pets/train/@eaDir/00.png/SYNOPHOTO_THUMB_S.jpg",
        "$RECYCLE.BIN/S-1-5/deleted.png",
    ] {
        files = files.with(name, &stray);
    }
    let files = files.with("pets/README.txt", "BMW owners' pets, 24 in all").with("LICENSE", "MIT");
    let imported = Imported::of(&files.with("pets/look.ipynb", "{}").zip());
    assert!(imported.warns(&[]).file == Files::clean().import().file);
}

/// A zip whose class folders are stored as these very bytes, with no flag for UTF-8.
fn zip_with_raw_names(cat: &[u8], dog: &[u8]) -> Vec<u8> {
    let stand_ins = ["Q".repeat(cat.len()), "Z".repeat(dog.len())];
    let mut zip =
        Files::pets(|number, _| format!("pets/{}/{number}.png", stand_ins[number % 2])).zip();
    for (stand_in, raw) in stand_ins.iter().zip([cat, dog]) {
        let needle = format!("pets/{stand_in}/").into_bytes();
        while let Some(at) = zip.windows(needle.len()).position(|window| window == needle) {
            zip[at + 5..][..raw.len()].copy_from_slice(raw);
        }
    }
    zip
}

#[test]
fn names_in_any_encoding_give_the_same_classes() {
    use encoding_rs::*;
    let classes = |zip: Vec<u8>| Imported::of(&zip).summary.classes;
    let flagged = Files::pets(|number, _| format!("{}/{number}.png", ["café", "犬"][number % 2]));
    assert_eq!(classes(flagged.zip()), ["café", "犬"]);
    assert_eq!(
        classes(zip_with_raw_names("cafe\u{301}".as_bytes(), "犬".as_bytes())),
        ["café", "犬"]
    );

    let dos = Imported::of(&zip_with_raw_names(b"B\x84r", b"caf\x82"));
    assert_eq!(dos.warns(&[]).summary.classes, ["Bär", "café"]);
    assert_eq!(classes(zip_with_raw_names(b"c\xc6o", b"ma\x87\xc6")), ["cão", "maçã"]);

    for (encoding, names) in [
        (WINDOWS_1252, ["café", "plátano"]),
        (IBM866, ["кошка", "собака"]),
        (WINDOWS_1251, ["кошка", "собака"]),
        (SHIFT_JIS, ["いぬ", "ねこ"]),
        (SHIFT_JIS, ["犬", "猫"]),
        (SHIFT_JIS, ["表", "裏"]),
        (GBK, ["狗", "猫"]),
        (GBK, ["苹果", "香蕉"]),
        (BIG5, ["蘋果", "香蕉"]),
        (BIG5, ["狗", "貓"]),
        (EUC_KR, ["개", "새"]),
        (EUC_KR, ["강아지", "고양이"]),
    ] {
        let [cat, dog] = names.map(|name| encoding.encode(name).0);
        let imported = Imported::of(&zip_with_raw_names(&cat, &dog));
        assert_eq!(imported.summary.classes, names, "{}", encoding.name());
        imported.warns(&["not Unicode"]);
    }
}

fn with_link(files: &Files, kind: EntryType, name: &str, target: &str) -> Vec<u8> {
    let mut tar = files.open_tar();
    let mut header = Header::new_gnu();
    header.set_entry_type(kind);
    header.set_size(0);
    tar.append_link(&mut header, name, target).unwrap();
    tar.into_inner().unwrap()
}

#[test]
fn links_within_the_archive_are_followed() {
    let moved = Files::clean().renamed(|name| name.replace("train/cat/00.png", "blob"));
    for (kind, target) in [(EntryType::Symlink, "../../blob"), (EntryType::Link, "blob")] {
        Imported::of(&with_link(&moved, kind, "train/cat/00.png", target)).is_pets().is_split();
    }
    let moved = Files::clean().renamed(|name| name.replace("val/cat", "store"));
    Imported::of(&with_link(&moved, EntryType::Symlink, "val/cat", "../store"))
        .is_pets()
        .is_split();
    for target in ["gone.png", "ring.png", ".."] {
        let archive = with_link(&Files::clean(), EntryType::Symlink, "train/cat/ring.png", target);
        Imported::of(&archive).is_pets().warns(&["train/cat/ring.png: skipped"]);
    }
}

#[test]
fn paths_and_links_that_leave_the_archive_are_refused() {
    for name in
        ["../up.png", "a/../../up.png", "..\\up.png", "/root.png", "C:\\root.png", "../.hidden"]
    {
        assert_says(
            &refusal(&Files::clean().with(name, "x").zip()),
            &[name, "outside the archive"],
        );

        let mut tar = Files::clean().open_tar();
        let mut header = Header::new_old();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(0);
        header.set_cksum();
        tar.append(&header, &[][..]).unwrap();
        assert_says(&refusal(&tar.into_inner().unwrap()), &[name, "outside the archive"]);
    }
    for kind in [EntryType::Symlink, EntryType::Link] {
        for target in ["/elsewhere/a.png", "../../../a.png"] {
            let archive = with_link(&Files::clean(), kind, "train/cat/link.png", target);
            assert_says(&refusal(&archive), &["train/cat/link.png", target, "outside the archive"]);
        }
    }
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    zip.add_symlink("cat/link.png", "../../a.png", SimpleFileOptions::default()).unwrap();
    assert_says(
        &refusal(zip.finish().unwrap().get_ref()),
        &["cat/link.png", "outside the archive"],
    );
}

#[test]
fn each_limit_refuses_and_says_what_it_is() {
    type Lower = fn(&mut Limits);
    let lowered: [(Lower, &str); 6] = [
        (|limits| limits.upload_bytes = 1000, "upload is larger than the limit of 1,000 bytes"),
        (|limits| limits.unpacked_bytes = 1000, "unpacks to more than the limit of 1,000 bytes"),
        (|limits| limits.unpacked_bytes = 24 * 2400 - 1, "decoded images take more than"),
        (|limits| limits.files = 23, "more than the limit of 23 files"),
        (|limits| limits.file_bytes = 10, ".png: the file is larger than"),
        (|limits| limits.pixels = 799, ".png: the image is 40 x 20, and the limit is 799 pixels"),
    ];
    for (lower, message) in lowered {
        let mut limits = Limits::default();
        lower(&mut limits);
        for archive in [Files::clean().zip(), gzip(&Files::clean().tar())] {
            let error = Imported::within(&archive, &limits).err().unwrap();
            assert_eq!(error.kind, ErrorKind::TooLarge);
            assert_says(&error.to_string(), &[message]);
        }
    }
}

#[test]
fn a_size_past_the_limit_is_refused_from_the_header_alone() {
    let mut header = Header::new_gnu();
    header.set_path("huge.png").unwrap();
    header.set_size(1 << 40);
    header.set_cksum();
    assert_says(&refusal(&gzip(header.as_bytes())), &["limit of 64 GiB"]);

    let mut png = picture(0).png();
    png[16..24].copy_from_slice(&[60_000u32.to_be_bytes(); 2].concat());
    let checksum = crc32fast::hash(&png[12..29]);
    png[29..33].copy_from_slice(&checksum.to_be_bytes());
    let message = Files::clean().with("train/cat/huge.png", png).refusal();
    assert_says(&message, &["train/cat/huge.png", "60000 x 60000", "250,000,000 pixels"]);
}

#[test]
fn a_cut_or_damaged_archive_is_refused_whole() {
    let (tar, zip) = (Files::clean().tar(), Files::clean().zip());
    let compressed = gzip(&tar);
    let flipped = |bytes: &[u8], at: usize| {
        let mut bytes = bytes.to_vec();
        bytes[at] ^= 1;
        bytes
    };
    for archive in [
        &tar[..tar.len() - 1024],
        &tar[..600],
        &zip[..zip.len() / 2],
        &flipped(&zip, 100),
        &compressed[..compressed.len() - 3],
        &flipped(&compressed, compressed.len() - 6),
    ] {
        assert_says(&refusal(archive), &["damaged or cut short"]);
    }
    assert_says(&refusal(&[&tar[..], &tar[..]].concat()), &["several tars"]);
}

#[test]
fn what_is_no_archive_is_named_for_what_it_is() {
    for (upload, what) in [
        (&b""[..], "empty"),
        (b"7z\xbc\xaf\x27\x1c", "7z"),
        (b"Rar!\x1a\x07", "RAR"),
        (b"--------boundary\r\n", "web form"),
        (&picture(0).png(), "single image"),
        (&gzip(b"labels"), "single gzipped file"),
        (&Files::default().tar(), "no files"),
        (&Files::default().zip(), "no files"),
        (&Files::default().with("notes.md", "hello").zip(), "notes.md"),
    ] {
        assert_says(&refusal(upload), &[what]);
    }
}

#[test]
fn a_packed_folder_equals_its_archive() {
    let (folder, elsewhere) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    for (name, content) in Files::clean().with(".git/HEAD", "main").0 {
        let path = if name.starts_with("val") { &elsewhere } else { &folder }.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    symlink(elsewhere.path().join("val"), folder.path().join("val")).unwrap();
    symlink(folder.path(), folder.path().join("train/ring")).unwrap();
    let mut tar = Vec::new();
    pack_folder(folder.path(), &mut tar).unwrap();
    assert!(Imported::of(&tar).file == Files::clean().import().file);

    // What was packed before a failure must not pass for the whole folder.
    symlink("gone", folder.path().join("train/zebra")).unwrap();
    let mut tar = Vec::new();
    assert_says(&pack_folder(folder.path(), &mut tar).unwrap_err().to_string(), &["train/zebra"]);
    assert_says(&refusal(&tar), &["cut short"]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn random_damage_is_never_blamed_on_our_disk(zip: bool, changes: [(prop::sample::Index, u8); 3]) {
        let mut archive = if zip { Files::clean().zip() } else { Files::clean().tar() };
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut archive) = *byte);
        if let Err(error) = Imported::within(&archive, &Limits::default()) {
            prop_assert!(!matches!(error.kind, ErrorKind::Io(_)), "{error}");
        }
    }
}
