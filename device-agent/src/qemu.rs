//! A QEMU process, driven through its GDB stub.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::time::Duration;

use crate::{Error, Result};

const PROGRAM: &str = "qemu-system-arm";
/// Generous, because QEMU may share a busy machine.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);
/// The stub takes packets of 4,096 characters, and a byte takes two.
const CHUNK: usize = 2000;

/// The program counter's number among the registers.
pub const PC: u32 = 15;

/// A machine with no connection to the host but the stub. It is stopped except within
/// [`Qemu::run_for`] and [`Qemu::step`], and is killed when this is dropped.
pub struct Qemu {
    process: Child,
    stub: BufReader<UnixStream>,
    stderr: File,
}

/// Such as `7.2.19`.
pub fn version() -> Result<String> {
    let output = Command::new(PROGRAM).arg("--version").output().map_err(not_started)?;
    let text = String::from_utf8_lossy(&output.stdout);
    let version = text.split_whitespace().skip_while(|&word| word != "version").nth(1);
    Ok(version.ok_or(Error::Qemu("it does not say its version".into()))?.to_owned())
}

fn not_started(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::NotFound => Error::NoQemu,
        _ => Error::Qemu(format!("it could not be started: {error}")),
    }
}

impl Qemu {
    pub fn start(machine: &str) -> Result<Self> {
        let mut qemu = Self::spawn(machine).map_err(not_started)?;
        // The stub answers for single registers only after this has been asked for.
        qemu.request("qXfer:features:read:target.xml:0,ffb")?;
        Ok(qemu)
    }

    fn spawn(machine: &str) -> io::Result<Self> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_read_timeout(Some(ANSWER_TIMEOUT))?;
        let stderr = tempfile::tempfile()?;
        let mut command = Command::new(PROGRAM);
        command
            .args(["-machine", machine, "-nodefaults", "-no-user-config", "-display", "none"])
            // 128 ns an instruction, which the firmware's 25 MHz timer resolves exactly.
            .args(["-icount", "shift=7,sleep=off", "-S", "-gdb", "stdio"])
            .stdin(OwnedFd::from(theirs.try_clone()?))
            .stdout(OwnedFd::from(theirs))
            .stderr(stderr.try_clone()?)
            // Ctrl-C is for the agent, which hands its task back and then ends QEMU.
            .process_group(0);
        // SAFETY: between fork and exec this makes only system calls.
        unsafe {
            command.pre_exec(|| {
                // An agent that is killed must not leave a core spinning.
                #[cfg(target_os = "linux")]
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                // QEMU aborts when its guest locks up.
                libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
                Ok(())
            });
        }
        Ok(Self { process: command.spawn()?, stub: BufReader::new(ours), stderr })
    }

    pub fn read(&mut self, address: u32, length: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length);
        while bytes.len() < length {
            let (at, count) = (address as usize + bytes.len(), CHUNK.min(length - bytes.len()));
            let answer = self.request(&format!("m{at:x},{count:x}"))?;
            let chunk = hex::decode(answer).ok().filter(|chunk| chunk.len() == count);
            bytes.extend(chunk.ok_or(Error::Qemu(format!("it has no memory at {at:#010x}")))?);
        }
        Ok(bytes)
    }

    pub fn write(&mut self, address: u32, bytes: &[u8]) -> Result<()> {
        for (at, chunk) in (address as usize..).step_by(CHUNK).zip(bytes.chunks(CHUNK)) {
            self.order(&format!("M{at:x},{:x}:{}", chunk.len(), hex::encode(chunk)))?;
        }
        Ok(())
    }

    pub fn register(&mut self, number: u32) -> Result<u32> {
        let answer = self.request(&format!("p{number:x}"))?;
        let value = u32::from_str_radix(&answer, 16).ok().filter(|_| answer.len() == 8);
        Ok(value.ok_or(Error::Qemu(format!("it has no register {number}")))?.swap_bytes())
    }

    pub fn set_register(&mut self, number: u32, value: u32) -> Result<()> {
        self.order(&format!("P{number:x}={:08x}", value.swap_bytes()))
    }

    /// Resets the machine, which keeps its memory and stays stopped.
    pub fn reset(&mut self) -> Result<()> {
        self.order(&format!("qRcmd,{}", hex::encode("system_reset")))
    }

    /// Runs until `time` has passed or a breakpoint or watchpoint is hit. Gives the stop packet.
    pub fn run_for(&mut self, time: Duration) -> Result<String> {
        let stop = self.send("c").and_then(|()| {
            // Interrupting any sooner would race with the packet itself.
            self.stub.skip_until(b'+')?;
            self.stub.get_ref().set_read_timeout(Some(time.max(Duration::from_micros(1))))?;
            let running = self.stub.fill_buf().is_err();
            self.stub.get_ref().set_read_timeout(Some(ANSWER_TIMEOUT))?;
            if running {
                self.stub.get_mut().write_all(&[0x03])?;
            }
            self.receive()
        });
        stop.map_err(|error| self.cause(&error))
    }

    pub fn step(&mut self) -> Result<()> {
        self.request("s").map(drop)
    }

    /// Sends a packet whose only good answer is `OK`.
    pub fn order(&mut self, packet: &str) -> Result<()> {
        match self.request(packet)?.as_str() {
            "OK" => Ok(()),
            other => Err(Error::Qemu(format!("it answered {other:?} to {packet:.20}"))),
        }
    }

    fn request(&mut self, packet: &str) -> Result<String> {
        self.send(packet).and_then(|()| self.receive()).map_err(|error| self.cause(&error))
    }

    fn send(&mut self, packet: &str) -> io::Result<()> {
        let sum = packet.bytes().fold(0, u8::wrapping_add);
        self.stub.get_mut().write_all(format!("${packet}#{sum:02x}").as_bytes())
    }

    /// The socket loses nothing, so the checksum goes unchecked, and the stub takes the start of
    /// our next packet as the acknowledgement.
    fn receive(&mut self) -> io::Result<String> {
        let mut packet = Vec::new();
        self.stub.skip_until(b'$')?;
        self.stub.read_until(b'#', &mut packet)?;
        self.stub.read_exact(&mut [0; 2])?;
        packet.pop();
        Ok(String::from_utf8_lossy(&packet).into_owned())
    }

    /// Why the stub stopped answering, from QEMU's last words.
    fn cause(&mut self, error: &io::Error) -> Error {
        let _ = self.process.kill();
        let ended = self.process.wait().map(|status| status.to_string()).unwrap_or_default();
        let mut said = String::new();
        let _ = self.stderr.rewind().and_then(|()| self.stderr.read_to_string(&mut said));
        if said.contains("Lockup") {
            let address = said.split_whitespace().find_map(|word| word.strip_prefix("R15="));
            return Error::Crashed(format!("the core locked up at 0x{}", address.unwrap_or("?")));
        }
        let lines = said.lines().filter(|line| !line.contains("warning:") && !line.is_empty());
        let lines: String = lines.take(3).map(|line| format!("; {line}")).collect();
        Error::Qemu(format!("{error} ({ended}){lines}"))
    }
}

impl Drop for Qemu {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
