//! A [`TrainedModel`] within a safetensors file, from which the float network can be exported.
//!
//! Each convolution has the matrices `NAME.weights` and, if it is pruned, `NAME.depths`. The rest
//! is JSON, in a tensor of bytes.

use std::collections::BTreeMap;

use safetensors::tensor::{Dtype, SafeTensors, TensorView};
use serde::{Deserialize, Serialize};

use crate::anchors::Anchors;
use crate::check;
use crate::graph::{Graph, Node};
use crate::mask::{Block, NestedMask};
use crate::trained::{ChannelTransform, Level, Normalisation, TrainedLayer, TrainedModel};

const VERSION: u32 = 1;
const DESCRIPTION: &str = "nestling.model";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the float weights cannot be read: {0}")]
pub struct Unreadable(String);

/// All that a JSON header of any version is sure to have.
#[derive(Deserialize)]
pub struct Versioned {
    pub version: u32,
}

/// The names of the fields and variants of every type in here are part of the stored format.
#[derive(Serialize, Deserialize)]
struct Description {
    version: u32,
    graph: Graph,
    normalisation: Normalisation,
    levels: Vec<Level>,
    layers: Vec<Option<Layer>>,
    anchors: Option<Anchors>,
}

#[derive(Serialize, Deserialize)]
struct Layer {
    block: Option<Block>,
    transforms: Vec<ChannelTransform>,
}

/// Writes `model` together with the other tensors and the metadata of the file `base`.
pub fn write(model: &TrainedModel, base: Option<&[u8]>) -> Result<Vec<u8>, Unreadable> {
    let mut owned = Vec::new();
    for (node, layer) in model.graph.nodes.iter().zip(&model.layers) {
        let (Some(layer), Some(matrix)) = (layer, model.graph.matrix(node)) else { continue };
        let bytes = layer.weights.iter().flat_map(|weight| weight.to_le_bytes()).collect();
        owned.push((weights_name(node), Dtype::F32, vec![matrix.rows, matrix.columns], bytes));
        owned.extend(layer.mask.as_ref().map(|mask| {
            let grid = mask.block().grid(matrix);
            (depths_name(node), Dtype::U8, vec![grid.rows, grid.columns], mask.depths().to_vec())
        }));
    }
    let describe = |layer: &TrainedLayer| Layer {
        block: layer.mask.as_ref().map(NestedMask::block),
        transforms: layer.transforms.clone(),
    };
    let description = Description {
        version: VERSION,
        graph: model.graph.clone(),
        normalisation: model.normalisation.clone(),
        levels: model.levels.clone(),
        layers: model.layers.iter().map(|layer| layer.as_ref().map(describe)).collect(),
        anchors: model.anchors.clone(),
    };
    let json = serde_json::to_vec(&description).map_err(unreadable)?;
    owned.push((DESCRIPTION.to_owned(), Dtype::U8, vec![json.len()], json));

    let (mut tensors, mut metadata) = (BTreeMap::new(), None);
    if let Some(base) = base {
        tensors.extend(SafeTensors::deserialize(base).map_err(unreadable)?.tensors());
        metadata.clone_from(SafeTensors::read_metadata(base).map_err(unreadable)?.1.metadata());
    }
    for (name, dtype, shape, bytes) in &owned {
        let view = TensorView::new(*dtype, shape.clone(), bytes).map_err(unreadable)?;
        tensors.insert(name.clone(), view);
    }
    safetensors::serialize(tensors, metadata).map_err(unreadable)
}

/// The model is checked as it would be for compiling.
pub fn read(file: &[u8]) -> Result<TrainedModel, Unreadable> {
    let tensors = SafeTensors::deserialize(file).map_err(unreadable)?;
    let bytes = |name: &str| Ok(tensors.tensor(name).map_err(unreadable)?.data());
    let Versioned { version } = serde_json::from_slice(bytes(DESCRIPTION)?).map_err(unreadable)?;
    if version > VERSION {
        return Err(Unreadable(format!("they have version {version}, from a later release")));
    }
    let Description { graph, normalisation, levels, layers, anchors, .. } =
        serde_json::from_slice(bytes(DESCRIPTION)?).map_err(unreadable)?;
    check::graph(&graph).map_err(unreadable)?;
    let restore = |(node, layer): (&Node, Option<Layer>)| {
        let (Some(layer), Some(matrix)) = (layer, graph.matrix(node)) else { return Ok(None) };
        let mask = layer.block.map(|block| {
            let depths = bytes(&depths_name(node))?.to_vec();
            let block = Some(block).filter(|block| block.rows > 0 && block.columns > 0);
            let mask = block.and_then(|block| NestedMask::from_depths(matrix, block, depths));
            mask.ok_or_else(|| Unreadable(format!("the mask of {} has another size", node.name)))
        });
        let (weights, _) = bytes(&weights_name(node))?.as_chunks();
        Ok(Some(TrainedLayer {
            weights: weights.iter().map(|&weight| f32::from_le_bytes(weight)).collect(),
            mask: mask.transpose()?,
            transforms: layer.transforms,
        }))
    };
    let layers = graph.nodes.iter().zip(layers).map(restore).collect::<Result<_, _>>()?;
    let model = TrainedModel { graph, normalisation, levels, layers, anchors };
    check::model(&model).map_err(unreadable)?;
    Ok(model)
}

fn weights_name(node: &Node) -> String {
    format!("{}.weights", node.name)
}

fn depths_name(node: &Node) -> String {
    format!("{}.depths", node.name)
}

fn unreadable(cause: impl ToString) -> Unreadable {
    Unreadable(cause.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Shape;
    use crate::{arch, seeded};

    #[test]
    fn a_model_comes_back_whole_and_the_rest_of_the_file_stays() {
        let graph = arch::build("resnet9", 0.1, Shape::new(12, 12, 1), 3).unwrap();
        let model = seeded(graph, &[0.5, 0.8], Block::PAIR, 1);
        let other = TensorView::new(Dtype::U8, vec![2], &[7, 9]).unwrap();
        let metadata = Some([("key".to_owned(), "value".to_owned())].into());
        let base = safetensors::serialize([("other", other)], metadata.clone()).unwrap();
        assert!(read(&base).is_err());

        let file = write(&model, Some(&base)).unwrap();
        assert_eq!(read(&file), Ok(model));
        assert_eq!(
            SafeTensors::deserialize(&file).unwrap().tensor("other").unwrap().data(),
            [7, 9]
        );
        assert_eq!(SafeTensors::read_metadata(&file).unwrap().1.metadata(), &metadata);
        assert!(read(&file[..file.len() - 1]).is_err());
    }
}
