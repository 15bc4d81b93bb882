//! Finding and opening the one probe that the user means.

use std::io::ErrorKind;

use probe_rs::probe::list::{Accessibility, Lister, ProbeListItem};
use probe_rs::probe::stlink::StlinkError;
use probe_rs::probe::{
    DebugProbeError, DebugProbeInfo, DebugProbeSelector, Probe, ProbeCreationError,
};

use super::root_cause;
use crate::{Error, Result};

/// Such as `STLink V2-1 0483:374b:066DFF485550`, which ends in what `--probe` takes.
pub fn label(probe: &DebugProbeInfo) -> String {
    let selector = DebugProbeSelector { interface: None, ..probe.into() };
    format!("{} {selector}", probe.identifier)
}

/// `wanted` is a serial number, or `VID:PID[:SERIAL]`. Without it there must be only one probe.
pub(super) fn choose(lister: &Lister, wanted: Option<&str>) -> Result<DebugProbeInfo> {
    let connected = lister.list_all_with_access();
    let labels = |items: &[ProbeListItem]| items.iter().map(|item| label(&item.info)).collect();
    let mut matching = connected.clone();
    matching.retain(|item| wanted.is_none_or(|wanted| matches(wanted.trim(), &item.info)));
    match (&matching[..], wanted) {
        ([item], _) if item.accessibility == Accessibility::Accessible => Ok(item.info.clone()),
        ([item], _) => Err(Error::NoUsbPermission(label(&item.info))),
        ([], Some(wanted)) if !connected.is_empty() => {
            Err(Error::NoSuchProbe { wanted: wanted.to_owned(), connected: labels(&connected) })
        }
        ([], _) => Err(Error::NoProbe),
        (several, _) => Err(Error::SeveralProbes(labels(several))),
    }
}

fn matches(wanted: &str, probe: &DebugProbeInfo) -> bool {
    probe.serial_number.as_ref().is_some_and(|serial| serial.eq_ignore_ascii_case(wanted))
        || wanted.parse().is_ok_and(|selector: DebugProbeSelector| selector.matches_probe(probe))
}

pub(super) fn open(lister: &Lister, probe: &DebugProbeInfo) -> Result<Probe> {
    lister.open(probe).map_err(|error| {
        match &error {
            DebugProbeError::ProbeSpecific(specific) => {
                if let Some(&StlinkError::ProbeFirmwareOutdated(minimum)) = specific.downcast_ref()
                {
                    return Error::OldProbeFirmware { minimum };
                }
            }
            DebugProbeError::ProbeCouldNotBeCreated(ProbeCreationError::Usb(usb)) => {
                match usb.kind() {
                    ErrorKind::PermissionDenied => return Error::NoUsbPermission(label(probe)),
                    // nusb has no kind for this.
                    _ if usb.to_string().contains("busy") => return Error::ProbeBusy(label(probe)),
                    _ => {}
                }
            }
            _ => {}
        }
        Error::Disconnected(root_cause(&error))
    })
}
