//! Checkpoints and float weights, both stored as safetensors files.
//!
//! Every tensor is a matrix under its parameter's name. A checkpoint adds the optimiser's state and
//! the masks. The order and augmentation of the data follow from the seed and the step alone.

use std::collections::HashMap;
use std::fmt::Display;

use burn::tensor::Tensor;
use nestling_compiler::mask::NestedMask;
use nestling_compiler::stored::Versioned;
use safetensors::tensor::{Dtype, SafeTensors, TensorView};
use serde::{Deserialize, Serialize};

use crate::error::{Result, WorkerError};
use crate::masks::Masks;
use crate::network::{Network, Role};
use crate::ops::{matrix, to_vec};
use crate::trainer::Trainer;

const VERSION: u32 = 1;
/// The metadata key that holds the [`Header`] as JSON.
const KEY: &str = "nestling";

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    classes: Vec<String>,
    step: usize,
    ranked_at: Option<usize>,
}

/// What a checkpoint holds besides the parameters and the masks.
fn state(trainer: &mut Trainer) -> impl Iterator<Item = (String, &mut Tensor<2>)> {
    let optimiser = trainer.optimiser.state.iter_mut().enumerate();
    let gradients = trainer.squared_gradients.iter_mut().enumerate();
    let optimiser = optimiser.map(|(index, tensor)| (format!("optimiser.{index}"), tensor));
    optimiser.chain(gradients.map(|(index, tensor)| (format!("squared_gradients.{index}"), tensor)))
}

struct Entry {
    name: String,
    dtype: Dtype,
    shape: [usize; 2],
    bytes: Vec<u8>,
}

fn floats(name: &str, tensor: &Tensor<2>) -> Entry {
    let bytes = to_vec(tensor.clone()).into_iter().flat_map(f32::to_le_bytes).collect();
    Entry { name: name.to_owned(), dtype: Dtype::F32, shape: tensor.dims(), bytes }
}

fn encode(
    trainer: &Trainer,
    masks: &Masks,
    classes: &[String],
    mut entries: Vec<Entry>,
) -> Vec<u8> {
    let network = &trainer.network;
    entries.extend(
        network.parameters.iter().map(|parameter| floats(&parameter.name, &parameter.value)),
    );
    for (index, node) in network.graph.nodes.iter().enumerate() {
        entries.extend(masks.nested(index).map(|mask| {
            let grid = mask.block().grid(mask.matrix());
            let (name, bytes) = (format!("{}.depths", node.name), mask.depths().to_vec());
            Entry { name, dtype: Dtype::U8, shape: [grid.rows, grid.columns], bytes }
        }));
    }
    let header = Header {
        version: VERSION,
        classes: classes.to_vec(),
        step: trainer.step,
        ranked_at: trainer.ranked_at,
    };
    let metadata = HashMap::from([(
        KEY.to_owned(),
        serde_json::to_string(&header).expect("a header is plain data"),
    )]);
    let views = entries.iter().map(|entry| {
        (
            &entry.name,
            TensorView::new(entry.dtype, entry.shape.to_vec(), &entry.bytes)
                .expect("shapes match their data"),
        )
    });
    safetensors::serialize(views, Some(metadata)).expect("the tensors are well formed")
}

pub(crate) fn save(trainer: &mut Trainer, classes: &[String]) -> Vec<u8> {
    let state = state(trainer).map(|(name, tensor)| floats(&name, tensor)).collect();
    encode(trainer, &trainer.masks, classes, state)
}

/// The parameters and final masks alone, from which another job can start.
pub(crate) fn weights(trainer: &Trainer, masks: &Masks, classes: &[String]) -> Vec<u8> {
    encode(trainer, masks, classes, Vec::new())
}

struct File<'a> {
    header: Header,
    tensors: SafeTensors<'a>,
}

impl<'a> File<'a> {
    fn open(what: &'static str, bytes: &'a [u8]) -> Result<Self> {
        let unreadable =
            |cause: &dyn Display| WorkerError::Unreadable { what, cause: cause.to_string() };
        let (_, metadata) =
            SafeTensors::read_metadata(bytes).map_err(|error| unreadable(&error))?;
        let header = metadata
            .metadata()
            .as_ref()
            .and_then(|all| all.get(KEY))
            .ok_or_else(|| unreadable(&"Nestling did not write it"))?;
        let Versioned { version } =
            serde_json::from_str(header).map_err(|error| unreadable(&error))?;
        if version > VERSION {
            return Err(WorkerError::Outdated { what, version });
        }
        Ok(Self {
            header: serde_json::from_str(header).map_err(|error| unreadable(&error))?,
            tensors: SafeTensors::deserialize(bytes).map_err(|error| unreadable(&error))?,
        })
    }

    /// Replaces `tensor` with the one called `name`, which must have its shape.
    fn read(&self, name: &str, tensor: &mut Tensor<2>) -> std::result::Result<(), String> {
        let stored = self.tensors.tensor(name).map_err(|_| format!("it has no {name}"))?;
        if stored.dtype() != Dtype::F32 || stored.shape() != tensor.dims() {
            return Err(format!(
                "its {name} has shape {:?}, not {:?}",
                stored.shape(),
                tensor.dims()
            ));
        }
        let values = stored.data().as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes));
        *tensor = matrix(values.collect(), tensor.dims()[0], &tensor.device());
        Ok(())
    }
}

/// Puts a fresh `trainer` where the one that saved `bytes` was.
pub(crate) fn restore(trainer: &mut Trainer, bytes: &[u8]) -> Result<()> {
    let unreadable = |cause| WorkerError::Unreadable { what: "checkpoint", cause };
    let file = File::open("checkpoint", bytes)?;
    for parameter in &mut trainer.network.parameters {
        file.read(&parameter.name, &mut parameter.value).map_err(unreadable)?;
    }
    state(trainer).try_for_each(|(name, tensor)| file.read(&name, tensor)).map_err(unreadable)?;
    let (graph, mut masks) = (&trainer.network.graph, Vec::new());
    for (index, node) in graph.nodes.iter().enumerate() {
        if let (Ok(depths), Some(shape)) =
            (file.tensors.tensor(&format!("{}.depths", node.name)), graph.matrix(node))
        {
            let mask =
                NestedMask::from_depths(shape, trainer.pruning.block, depths.data().to_vec());
            masks.push((
                index,
                mask.ok_or_else(|| {
                    unreadable(format!("the mask of {} has another size", node.name))
                })?,
            ));
        }
    }
    trainer.masks =
        Masks::from_nested(masks, trainer.network.passes.levels.len(), &trainer.compute.device);
    (trainer.step, trainer.ranked_at) = (file.header.step, file.header.ranked_at);
    Ok(())
}

/// Starts `network` from an earlier job's weights. Output layers come too if the classes are the same.
pub(crate) fn start_from(network: &mut Network, classes: &[String], bytes: &[u8]) -> Result<()> {
    let file = File::open("weights", bytes)?;
    for parameter in &mut network.parameters {
        let wanted = match parameter.role {
            Role::Output => file.header.classes == classes,
            // A correction belongs to the earlier job's level, whose sparsity this one need not share.
            Role::Correction => false,
            _ => true,
        };
        if wanted {
            file.read(&parameter.name, &mut parameter.value).map_err(|cause| {
                WorkerError::Unsuitable(format!(
                    "the backbone of the job in init_from does not match: {cause}\n\
                     help: use that job's arch and width, and images with as many channels"
                ))
            })?;
        }
    }
    Ok(())
}
