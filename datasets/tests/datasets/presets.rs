//! Presets, against a server on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};
use std::{fs, thread};

use nestling_datasets::{Download, Preset, pack_folder};
use sha2::{Digest, Sha256};

use crate::classification::idx_pets;
use crate::packing::{Files, Imported, assert_says};

/// Serves `files`, and reports each name that is asked for.
fn serve(files: Files) -> (String, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}", listener.local_addr().unwrap());
    let (report, asked) = channel();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let name = &head[0].split(' ').nth(1).unwrap()[1..];
            let _ = report.send(name.to_owned());
            let found = files.0.iter().find(|(other, _)| other == name);
            let (status, body) = found.map_or((404, &[][..]), |(_, body)| (200, body));
            let head = format!(
                "HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
                body.len()
            );
            let _ = stream.write_all(&[head.as_bytes(), body].concat());
        }
    });
    (address, asked)
}

#[test]
fn a_preset_is_downloaded_once_and_imports_with_its_class_names() {
    let files = idx_pets();
    let (site, asked) = serve(files.clone());
    let sums: Vec<_> = files.0.iter().map(|(_, body)| hex::encode(Sha256::digest(body))).collect();
    let downloads: Vec<_> = (files.0.iter().zip(&sums))
        .map(|((file, body), sha256)| Download {
            site: &site,
            file,
            bytes: body.len() as u64,
            sha256,
        })
        .collect();
    let preset = Preset {
        name: "pets",
        credit: "",
        downloads: &downloads,
        classes: &["cat", "dog"],
        installed: None,
    };

    let (cache, mut downloaded) = (tempfile::tempdir().unwrap(), 0);
    let folder = preset.fetch(cache.path(), None, |bytes| downloaded += bytes).unwrap();
    assert_eq!((downloaded, asked.try_iter().count()), (preset.bytes(), 4));

    fs::write(folder.join(downloads[2].file), "spoilt").unwrap();
    preset.fetch(cache.path(), None, drop).unwrap();
    assert_eq!(asked.try_iter().collect::<Vec<_>>(), [downloads[2].file]);

    let mut tar = Vec::new();
    pack_folder(&folder, &mut tar).unwrap();
    assert_eq!(Imported::of(&tar).is_pets().warns(&[]).counts(), [18, 2, 4]);
}

#[test]
fn a_wrong_or_missing_file_is_refused_and_not_kept() {
    for name in ["cifar10", "cifar100", "voc", "fashion-mnist"] {
        let preset = Preset::named(name).unwrap();
        let Download { file, sha256, .. } = preset.downloads[0];
        for (files, cause) in
            [(Files::default().with(file, "something else"), sha256), (Files::default(), "404")]
        {
            let (cache, (mirror, _)) = (tempfile::tempdir().unwrap(), serve(files));
            let error = preset.fetch(cache.path(), Some(&mirror), drop).unwrap_err();
            assert_says(&error.to_string(), &[&format!("{mirror}/{file}"), cause, "help:"]);
            assert_eq!(fs::read_dir(cache.path().join(name)).unwrap().count(), 0);
        }
    }
}
