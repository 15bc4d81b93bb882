//! An SWD probe, the debug port behind it, and that port's one memory access port.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use probe_rs::architecture::arm::sequences::ArmDebugSequence;
use probe_rs::architecture::arm::{
    ArmCommunicationInterface, ArmDebugInterface, ArmError, DapError, DapProbe, RawDapAccess,
    RegisterAddress,
};
use probe_rs::probe::{DebugProbe, DebugProbeError, WireProtocol};

use super::Nucleo;

const DPIDR: u32 = 0x5BA0_2477;
/// An AHB-AP.
const AP_IDR: u32 = 0x7477_0001;
const POWER_UP_REQUESTS: u32 = 1 << 28 | 1 << 30;
const DEVICE_ENABLED: u32 = 1 << 6;
const NRESET: u32 = 1 << 7;

// The access port's registers.
const CSW: u32 = 0x00;
const TAR: u32 = 0x04;
const DRW: u32 = 0x0C;
const IDR: u32 = 0xFC;

#[derive(Debug)]
pub struct SwdProbe {
    nucleo: Nucleo,
    control: u32,
    select: u32,
    csw: u32,
    tar: u32,
}

impl SwdProbe {
    pub fn new(nucleo: Nucleo) -> Self {
        Self { nucleo, control: 0, select: 0, csw: 2, tar: 0 }
    }

    fn check_cable(&self) -> Result<(), DebugProbeError> {
        let gone = || io::Error::new(ErrorKind::NotConnected, "device disconnected");
        if self.nucleo.chip().quirks.unplugged { Err(DebugProbeError::Usb(gone())) } else { Ok(()) }
    }

    /// The access port's register that `address` selects, or `None` for one of the debug port's.
    fn select(&self, address: RegisterAddress) -> Result<Option<u32>, ArmError> {
        self.check_cable()?;
        if self.nucleo.chip().quirks.unpowered {
            return Err(DapError::NoAcknowledge.into());
        }
        // Other ports than the first keep their number here, and so match no register.
        Ok(address.is_ap().then_some(self.select & 0xFF00_00F0 | u32::from(address.a2_and_3())))
    }

    /// The address and size of the next `count` transfers, past which it moves the address.
    fn transfer(&mut self, count: usize) -> (u32, usize) {
        let (address, size) = (self.tar, 1 << (self.csw & 7));
        if self.csw & 0x30 != 0 {
            // The address increments only within 1 KiB.
            assert!(address as usize % 1024 + count * size <= 1024, "a transfer wraps");
            self.tar = address & !0x3FF | (address + (count * size) as u32) & 0x3FF;
        }
        (address, size)
    }

    fn read_memory(&mut self, values: &mut [u32]) -> Result<(), ArmError> {
        let (address, size) = self.transfer(values.len());
        let bytes = self.nucleo.chip().read(address, values.len() * size);
        let bytes = bytes.ok_or(DapError::FaultResponse)?;
        for (index, (value, bytes)) in values.iter_mut().zip(bytes.chunks(size)).enumerate() {
            let mut lanes = [0; 4];
            lanes[(address as usize + index * size) % 4..][..size].copy_from_slice(bytes);
            *value = u32::from_le_bytes(lanes);
        }
        Ok(())
    }

    fn write_memory(&mut self, values: &[u32]) -> Result<(), ArmError> {
        let (address, size) = self.transfer(values.len());
        let lanes = |(index, value): (usize, &u32)| {
            value.to_le_bytes().into_iter().skip((address as usize + index * size) % 4).take(size)
        };
        let bytes: Vec<u8> = values.iter().enumerate().flat_map(lanes).collect();
        Ok(self.nucleo.chip().write(address, &bytes).ok_or(DapError::FaultResponse)?)
    }

    fn drive_reset(&mut self, asserted: bool) -> Result<(), DebugProbeError> {
        self.check_cable()?;
        if self.nucleo.chip().quirks.no_reset_line {
            return Err(DebugProbeError::Timeout);
        }
        self.nucleo.chip().drive_reset(asserted);
        Ok(())
    }
}

impl RawDapAccess for SwdProbe {
    fn raw_read_register(&mut self, address: RegisterAddress) -> Result<u32, ArmError> {
        Ok(match (self.select(address)?, address.a2_and_3()) {
            (None, 0x0) => DPIDR,
            // Each request's acknowledgement is the bit above it.
            (None, 0x4) if self.select & 0xF == 0 => {
                self.control | (self.control & POWER_UP_REQUESTS) << 1
            }
            (Some(CSW), _) => self.csw | DEVICE_ENABLED,
            (Some(TAR), _) => self.tar,
            (Some(IDR), _) => AP_IDR,
            (Some(DRW), _) => {
                let mut value = [0];
                self.read_memory(&mut value)?;
                value[0]
            }
            _ => 0,
        })
    }

    fn raw_write_register(&mut self, address: RegisterAddress, value: u32) -> Result<(), ArmError> {
        match (self.select(address)?, address.a2_and_3()) {
            (None, 0x4) => self.control = value & POWER_UP_REQUESTS,
            (None, 0x8) => self.select = value,
            (Some(CSW), _) => self.csw = value,
            (Some(TAR), _) => self.tar = value,
            (Some(DRW), _) => self.write_memory(&[value])?,
            _ => {}
        }
        Ok(())
    }

    fn raw_read_block(
        &mut self,
        address: RegisterAddress,
        values: &mut [u32],
    ) -> Result<(), ArmError> {
        assert_eq!(self.select(address)?, Some(DRW));
        self.read_memory(values)
    }

    fn raw_write_block(
        &mut self,
        address: RegisterAddress,
        values: &[u32],
    ) -> Result<(), ArmError> {
        assert_eq!(self.select(address)?, Some(DRW));
        self.write_memory(values)
    }

    fn jtag_sequence(&mut self, _: u8, _: bool, _: u64) -> Result<(), DebugProbeError> {
        Err(DebugProbeError::UnsupportedProtocol(WireProtocol::Jtag))
    }

    fn swj_sequence(&mut self, _: u8, _: u64) -> Result<(), DebugProbeError> {
        self.check_cable()
    }

    fn swj_pins(&mut self, levels: u32, driven: u32, _: u32) -> Result<u32, DebugProbeError> {
        if driven & NRESET != 0 {
            self.drive_reset(levels & NRESET == 0)?;
        }
        Ok(levels)
    }

    fn into_probe(self: Box<Self>) -> Box<dyn DebugProbe> {
        self
    }

    fn core_status_notification(&mut self, _: probe_rs::CoreStatus) -> Result<(), DebugProbeError> {
        Ok(())
    }
}

impl DapProbe for SwdProbe {}

impl DebugProbe for SwdProbe {
    fn get_name(&self) -> &str {
        "simulated SWD probe"
    }

    fn speed_khz(&self) -> u32 {
        1800
    }

    fn set_speed(&mut self, _: u32) -> Result<u32, DebugProbeError> {
        Ok(self.speed_khz())
    }

    fn attach(&mut self) -> Result<(), DebugProbeError> {
        self.check_cable()
    }

    fn detach(&mut self) -> Result<(), probe_rs::Error> {
        Ok(())
    }

    fn target_reset(&mut self) -> Result<(), DebugProbeError> {
        self.drive_reset(true).and_then(|()| self.drive_reset(false))
    }

    fn target_reset_assert(&mut self) -> Result<(), DebugProbeError> {
        self.drive_reset(true)
    }

    fn target_reset_deassert(&mut self) -> Result<(), DebugProbeError> {
        self.drive_reset(false)
    }

    fn select_protocol(&mut self, protocol: WireProtocol) -> Result<(), DebugProbeError> {
        let swd = protocol == WireProtocol::Swd;
        swd.then_some(()).ok_or(DebugProbeError::UnsupportedProtocol(protocol))
    }

    fn active_protocol(&self) -> Option<WireProtocol> {
        Some(WireProtocol::Swd)
    }

    fn into_probe(self: Box<Self>) -> Box<dyn DebugProbe> {
        self
    }

    fn try_as_dap_probe(&mut self) -> Option<&mut dyn DapProbe> {
        Some(self)
    }

    fn has_arm_interface(&self) -> bool {
        true
    }

    fn try_get_arm_debug_interface<'probe>(
        self: Box<Self>,
        sequence: Arc<dyn ArmDebugSequence>,
    ) -> Result<Box<dyn ArmDebugInterface + 'probe>, (Box<dyn DebugProbe>, ArmError)> {
        Ok(ArmCommunicationInterface::create(self, sequence, false))
    }
}
