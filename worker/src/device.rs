//! Chooses what to train on.

use burn::tensor::{Device, DeviceKind};
use wgpu::{AdapterInfo, DeviceType};

use crate::cpu::InstructionSet;
use crate::error::{Result, WorkerError};
use crate::ops::Operators;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preference {
    /// A real GPU if there is one, else the CPU.
    Auto,
    /// The best adapter there is, even a software one.
    Gpu,
    Cpu,
}

/// A device and the operators that suit it.
#[derive(Clone, Debug)]
pub struct Compute {
    pub device: Device,
    pub operators: Operators,
    /// For people to read.
    pub name: String,
}

impl Compute {
    pub fn cpu() -> Self {
        let threads = rayon::current_num_threads();
        let plural = if threads == 1 { "" } else { "s" };
        let name = format!("CPU ({:?}, {threads} thread{plural})", InstructionSet::current());
        Self { device: Device::flex(), operators: Operators::Fused, name }
    }

    pub fn choose(preference: Preference) -> Result<Self> {
        if preference == Preference::Cpu {
            return Ok(Self::cpu());
        }
        match best_adapter() {
            // A software adapter is far slower than the CPU kernels, so it has to be asked for.
            Some((kind, info)) if kind != DeviceKind::Cpu || preference == Preference::Gpu => {
                let class = if kind == DeviceKind::Cpu { "software GPU" } else { "GPU" };
                let name = format!("{class} ({})", info.name);
                Ok(Self { device: Device::wgpu(kind), operators: Operators::Stock, name })
            }
            None if preference == Preference::Gpu => Err(WorkerError::NoDevice(
                "no GPU was found\nhelp: install the GPU's Vulkan driver, or use --device cpu"
                    .to_owned(),
            )),
            _ => Ok(Self::cpu()),
        }
    }
}

fn best_adapter() -> Option<(DeviceKind, AdapterInfo)> {
    let adapters =
        pollster::block_on(wgpu::Instance::default().enumerate_adapters(wgpu::Backends::PRIMARY));
    let kinds = [
        (DeviceType::DiscreteGpu, DeviceKind::DiscreteGpu(0)),
        (DeviceType::IntegratedGpu, DeviceKind::IntegratedGpu(0)),
        (DeviceType::VirtualGpu, DeviceKind::VirtualGpu(0)),
        (DeviceType::Cpu, DeviceKind::Cpu),
    ];
    kinds.into_iter().find_map(|(wanted, kind)| {
        let info =
            adapters.iter().map(wgpu::Adapter::get_info).find(|info| info.device_type == wanted)?;
        Some((kind, info))
    })
}

/// What a worker would train on here, and why.
pub fn describe() -> String {
    match best_adapter() {
        Some((DeviceKind::Cpu, info)) => {
            format!("{}; the only adapter, {}, is software", Compute::cpu().name, info.name)
        }
        Some((_, info)) => format!("GPU ({})", info.name),
        None => format!("{}; no GPU was found", Compute::cpu().name),
    }
}
