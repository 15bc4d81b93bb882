//! Public datasets, fetched by name and checked against their checksums.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use sha2::{Digest, Sha256};

#[derive(Clone, Copy, Debug)]
pub struct Preset<'a> {
    pub name: &'a str,
    /// Whose work it is.
    pub credit: &'a str,
    pub downloads: &'a [Download<'a>],
    /// The names of its classes, where its files have only numbers.
    pub classes: &'a [&'a str],
    /// Where a system package puts the same files.
    pub installed: Option<&'a str>,
}

#[derive(Clone, Copy, Debug)]
pub struct Download<'a> {
    /// The address of the folder that has the file.
    pub site: &'a str,
    pub file: &'a str,
    pub bytes: u64,
    pub sha256: &'a str,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FetchError {
    #[error(
        "cannot download {url}: {cause}\n\
         help: try again, use --mirror, or fetch the file yourself and put it at {}", path.display()
    )]
    Unreachable { url: String, cause: String, path: PathBuf },
    #[error(
        "{url} is not the expected file: its SHA-256 checksum is {found}, not {expected}\n\
         help: try again, or use another --mirror"
    )]
    Checksum { url: String, expected: String, found: String },
    #[error("cannot store the download in {}: {cause}", folder.display())]
    Disk { folder: PathBuf, cause: io::Error },
}

const TORONTO: &str = "https://www.cs.toronto.edu/~kriz";
const ZALANDO: &str = "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com";
const REDMON: &str = "http://pjreddie.com/media/files";

// Addresses, sizes and checksums are those that TensorFlow Datasets records in `url_checksums/`.
const PRESETS: [Preset<'static>; 4] = [
    Preset {
        name: "cifar10",
        credit: "CIFAR-10, by Alex Krizhevsky (2009)",
        downloads: &[Download {
            site: TORONTO,
            file: "cifar-10-binary.tar.gz",
            bytes: 170_052_171,
            sha256: "c4a38c50a1bc5f3a1c5537f2155ab9d68f9f25eb1ed8d9ddda3db29a59bca1dd",
        }],
        classes: &[],
        installed: None,
    },
    Preset {
        name: "cifar100",
        credit: "CIFAR-100, by Alex Krizhevsky (2009)",
        downloads: &[Download {
            site: TORONTO,
            file: "cifar-100-binary.tar.gz",
            bytes: 168_513_733,
            sha256: "58a81ae192c23a4be8b1804d68e518ed807d710a4eb253b1f2a199162a40d8ec",
        }],
        classes: &[],
        installed: None,
    },
    Preset {
        name: "voc",
        credit: "Pascal VOC 2007 and 2012, by Mark Everingham and others",
        downloads: &[
            Download {
                site: REDMON,
                file: "VOCtrainval_06-Nov-2007.tar",
                bytes: 460_032_000,
                sha256: "7d8cd951101b0957ddfd7a530bdc8a94f06121cfc1e511bb5937e973020c7508",
            },
            Download {
                site: REDMON,
                file: "VOCtest_06-Nov-2007.tar",
                bytes: 451_020_800,
                sha256: "6836888e2e01dca84577a849d339fa4f73e1e4f135d312430c4856b5609b4892",
            },
            Download {
                site: REDMON,
                file: "VOCtrainval_11-May-2012.tar",
                bytes: 1_999_639_040,
                sha256: "e14f763270cf193d0b5f74b169f44157a4b0c6efa708f4dd0ff78ee691763bcb",
            },
        ],
        classes: &[],
        installed: None,
    },
    Preset {
        name: "fashion-mnist",
        credit: "Fashion-MNIST, by Han Xiao, Kashif Rasul and Roland Vollgraf of Zalando (2017)",
        downloads: &[
            Download {
                site: ZALANDO,
                file: "train-images-idx3-ubyte.gz",
                bytes: 26_421_880,
                sha256: "3aede38d61863908ad78613f6a32ed271626dd12800ba2636569512369268a84",
            },
            Download {
                site: ZALANDO,
                file: "train-labels-idx1-ubyte.gz",
                bytes: 29_515,
                sha256: "a04f17134ac03560a47e3764e11b92fc97de4d1bfaf8ba1a3aa29af54cc90845",
            },
            Download {
                site: ZALANDO,
                file: "t10k-images-idx3-ubyte.gz",
                bytes: 4_422_102,
                sha256: "346e55b948d973a97e58d2351dde16a484bd415d4595297633bb08f03db6a073",
            },
            Download {
                site: ZALANDO,
                file: "t10k-labels-idx1-ubyte.gz",
                bytes: 5_148,
                sha256: "67da17c76eaffca5446c3361aaab5c3cd6d1c2608764d35dfb1850b086bf8dd5",
            },
        ],
        classes: &[
            "T-shirt/top",
            "Trouser",
            "Pullover",
            "Dress",
            "Coat",
            "Sandal",
            "Shirt",
            "Sneaker",
            "Bag",
            "Ankle boot",
        ],
        installed: Some("/usr/share/datasets/fashion-mnist"),
    },
];

impl Preset<'_> {
    pub fn all() -> &'static [Preset<'static>] {
        &PRESETS
    }

    pub fn named(name: &str) -> Option<&'static Preset<'static>> {
        PRESETS.iter().find(|preset| preset.name == name)
    }

    /// Its files together.
    pub fn bytes(&self) -> u64 {
        self.downloads.iter().map(|download| download.bytes).sum()
    }

    /// Gathers its files in a folder under `cache`, ready for [`pack_folder`](crate::pack_folder).
    ///
    /// A file that is there already, with the right checksum, is kept. `mirror` is the address of
    /// a folder with the same files. `progress` is told how many bytes have just been downloaded.
    pub fn fetch(
        &self,
        cache: &Path,
        mirror: Option<&str>,
        mut progress: impl FnMut(u64),
    ) -> Result<PathBuf, FetchError> {
        let folder = cache.join(self.name);
        let disk = |cause| FetchError::Disk { folder: folder.clone(), cause };
        fs::create_dir_all(&folder).map_err(disk)?;
        for download in self.downloads {
            let path = folder.join(download.file);
            let packaged = self.installed.map(|installed| Path::new(installed).join(download.file));
            // Debian compresses the files anew, so they have its checksums and not ours.
            if let Some(packaged) = packaged.filter(|file| mirror.is_none() && file.is_file()) {
                let mut file = File::open(packaged).map_err(disk)?;
                replace(&path, &mut file).map_err(disk)?;
            } else if !File::open(&path).and_then(sha256).is_ok_and(|sum| sum == download.sha256) {
                download.save(mirror, &path, &mut progress, disk)?;
            }
        }
        if !self.classes.is_empty() {
            replace(&folder.join("classes.txt"), &mut self.classes.join("\n").as_bytes())
                .map_err(disk)?;
        }
        Ok(folder)
    }
}

impl Download<'_> {
    fn save(
        &self,
        mirror: Option<&str>,
        path: &Path,
        progress: &mut impl FnMut(u64),
        disk: impl Fn(io::Error) -> FetchError,
    ) -> Result<(), FetchError> {
        let url = format!("{}/{}", mirror.unwrap_or(self.site).trim_end_matches('/'), self.file);
        let unreachable = |cause: String| FetchError::Unreachable {
            url: url.clone(),
            cause,
            path: path.to_owned(),
        };
        let patience = Some(Duration::from_secs(30));
        let request =
            ureq::get(&url).config().timeout_connect(patience).timeout_recv_response(patience);
        let response = request.build().call().map_err(|error| unreachable(error.to_string()))?;
        // One byte too many is enough to fail the checksum.
        let mut body = response.into_body().into_reader().take(self.bytes + 1);

        let mut partial = beside(path).map_err(&disk)?;
        let (mut hasher, mut buffer) = (Sha256::new(), vec![0; 1 << 16]);
        while let count @ 1.. =
            body.read(&mut buffer).map_err(|error| unreachable(error.to_string()))?
        {
            hasher.update(&buffer[..count]);
            partial.write_all(&buffer[..count]).map_err(&disk)?;
            progress(count as u64);
        }
        let found = hex::encode(hasher.finalize());
        if found != self.sha256 {
            return Err(FetchError::Checksum { url, expected: self.sha256.to_owned(), found });
        }
        partial.persist(path).map(drop).map_err(|error| disk(error.error))
    }
}

/// A file that takes the place of `path` only once it is whole. Its name makes it litter.
fn beside(path: &Path) -> io::Result<tempfile::NamedTempFile> {
    tempfile::Builder::new().prefix(".partial").tempfile_in(path.parent().unwrap_or(path))
}

fn replace(path: &Path, content: &mut impl Read) -> io::Result<()> {
    let mut partial = beside(path)?;
    io::copy(content, &mut partial)?;
    partial.persist(path)?;
    Ok(())
}

fn sha256(mut file: File) -> io::Result<String> {
    let (mut hasher, mut buffer) = (Sha256::new(), vec![0; 1 << 16]);
    while let count @ 1.. = file.read(&mut buffer)? {
        hasher.update(&buffer[..count]);
    }
    Ok(hex::encode(hasher.finalize()))
}
