//! Attaching under reset in a way that also works on a chip that has just been powered up.
//!
//! probe-rs 0.32 releases the reset line before it sets `C_DEBUGEN`, without which the core ignores
//! the request to halt at reset (<https://github.com/probe-rs/probe-rs/issues/4113>).

use std::sync::Arc;

use probe_rs::architecture::arm::memory::ArmMemoryInterface;
use probe_rs::architecture::arm::sequences::ArmDebugSequence;
use probe_rs::architecture::arm::{ArmDebugInterface, ArmError, FullyQualifiedApAddress};
use probe_rs::config::{DebugSequence, Registry};
use probe_rs::probe::Probe;
use probe_rs::{CoreType, Error, Permissions, Session};

pub(super) fn attach(probe: Probe, chip: &str) -> Result<Session, Error> {
    let mut target = Registry::from_builtin_families().get_target_by_name(chip)?;
    if let DebugSequence::Arm(sequence) = &mut target.debug_sequence {
        *sequence = Arc::new(DebugFirst(sequence.clone()));
    }
    probe.attach_under_reset(target, Permissions::default())
}

/// An STM32's sequence, whose only steps of its own that we use are these two.
#[derive(Debug)]
struct DebugFirst(Arc<dyn ArmDebugSequence>);

impl ArmDebugSequence for DebugFirst {
    /// Runs while reset is still held.
    fn debug_device_unlock(
        &self,
        interface: &mut dyn ArmDebugInterface,
        port: &FullyQualifiedApAddress,
        permissions: &Permissions,
    ) -> Result<(), ArmError> {
        self.0.debug_device_unlock(interface, port, permissions)?;
        self.0.debug_core_start(interface, port, CoreType::Armv7em, None, None)
    }

    fn debug_core_stop(
        &self,
        memory: &mut dyn ArmMemoryInterface,
        core: CoreType,
    ) -> Result<(), ArmError> {
        self.0.debug_core_stop(memory, core)
    }
}
