//! The parts of an ONNX graph that the float and the int8 network share. Values go by name.

use nestling_compiler::graph::{Graph, Node, Op};

use super::proto::{self, Attribute, Element, ValueInfo};

const INPUT: &str = "image";

pub(super) struct Builder<'a> {
    /// The level's network.
    pub graph: &'a Graph,
    /// Of the image, by channel.
    pub mean: Vec<f32>,
    onnx: proto::Graph,
    /// Starts the name of each new value.
    scope: &'a str,
}

impl<'a> Builder<'a> {
    pub fn new(graph: &'a Graph, mean: &[u8]) -> Self {
        let image = [graph.input.height, graph.input.width, graph.input.channels];
        let input = vec![ValueInfo::batch_of::<u8>(INPUT, &image)];
        let onnx = proto::Graph { name: "nestling".into(), input, ..Default::default() };
        Self { graph, mean: mean.iter().copied().map(f32::from).collect(), onnx, scope: INPUT }
    }

    /// Names what follows after `node`.
    pub fn enter(&mut self, node: &'a Node) {
        self.scope = &node.name;
    }

    pub fn constant<T: Element>(&mut self, what: &str, sizes: &[usize], values: &[T]) -> String {
        let name = format!("{}.{what}.{}", self.scope, self.onnx.initializer.len());
        self.onnx.initializer.push(proto::Tensor {
            dims: sizes.iter().map(|&size| size as i64).collect(),
            data_type: T::DATA_TYPE,
            name: name.clone(),
            raw_data: values.iter().flat_map(|value| value.bytes()).collect(),
        });
        name
    }

    pub fn operator(&mut self, kind: &str, inputs: &[&str], attributes: &[Attribute]) -> String {
        let name = format!("{}.{kind}.{}", self.scope, self.onnx.node.len());
        self.onnx.node.push(proto::Node {
            input: inputs.iter().map(|&input| input.to_owned()).collect(),
            output: vec![name.clone()],
            name: name.clone(),
            op_type: kind.into(),
            attribute: attributes.to_vec(),
        });
        name
    }

    /// The image as floats, channels first, less its mean, so that padding with zeros is right.
    pub fn centred_image(&mut self) -> String {
        let planes =
            self.operator("Transpose", &[INPUT], &[Attribute::ints("perm", &[0, 3, 1, 2])]);
        let to_float = Attribute::int("to", f32::DATA_TYPE as usize);
        let floats = self.operator("Cast", &[&planes], &[to_float]);
        let mean = self.constant("mean", &[1, self.mean.len(), 1, 1], &self.mean.clone());
        self.operator("Sub", &[&floats, &mean], &[])
    }

    /// A convolution's weights in ONNX's order, from `weight(output channel, y, x, input channel)`.
    /// A depthwise layer's input channel is always 0.
    pub fn filter<T: Element>(
        &mut self,
        node: &Node,
        weight: impl Fn(usize, usize, usize, usize) -> T,
    ) -> String {
        let Op::Conv(conv) = node.op else { unreachable!("only a convolution has a filter") };
        let inputs = if conv.depthwise { 1 } else { self.graph.shape(node.input).channels };
        let (kernel, taps) = (conv.kernel, conv.kernel * conv.kernel);
        let at =
            |i: usize| weight(i / taps / inputs, i % taps / kernel, i % kernel, i / taps % inputs);
        let values: Vec<T> = (0..node.shape.channels * inputs * taps).map(at).collect();
        self.constant("weights", &[node.shape.channels, inputs, kernel, kernel], &values)
    }

    /// `node` without its activation. A convolution's `inputs` end with its filter and bias.
    pub fn layer(&mut self, node: &Node, inputs: &[&str]) -> String {
        let window = |kernel, stride, padding| {
            vec![
                Attribute::ints("kernel_shape", &[kernel; 2]),
                Attribute::ints("strides", &[stride; 2]),
                Attribute::ints("pads", &[padding; 4]),
            ]
        };
        let (kind, attributes) = match node.op {
            Op::Conv(conv) => {
                let groups = if conv.depthwise { node.shape.channels } else { 1 };
                let mut attributes = window(conv.kernel, conv.stride, conv.padding);
                attributes.push(Attribute::int("group", groups));
                ("Conv", attributes)
            }
            Op::Add(_) => ("Add", Vec::new()),
            Op::MaxPool => ("MaxPool", window(2, 2, 0)),
            Op::GlobalAveragePool => ("GlobalAveragePool", Vec::new()),
            Op::GlobalMaxPool => ("GlobalMaxPool", Vec::new()),
        };
        self.operator(kind, inputs, &attributes)
    }

    /// `values` has the value of each of the network's outputs.
    pub fn finish(mut self, values: &[String]) -> proto::Graph {
        let graph = self.graph;
        for (&tensor, value) in graph.outputs.iter().zip(values) {
            let node = &graph.nodes[tensor - 1];
            self.enter(node);
            let (name, sizes) = if graph.outputs.len() == 1 {
                self.operator("Flatten", &[value], &[]);
                ("logits", vec![node.shape.elements()])
            } else {
                self.operator("Transpose", &[value], &[Attribute::ints("perm", &[0, 2, 3, 1])]);
                (&*node.name, vec![node.shape.height, node.shape.width, node.shape.channels])
            };
            self.onnx.node.last_mut().expect("one was just added").output = vec![name.into()];
            self.onnx.output.push(ValueInfo::batch_of::<f32>(name, &sizes));
        }
        self.onnx
    }
}
