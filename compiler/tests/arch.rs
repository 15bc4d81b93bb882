use nestling_compiler::arch::{self, ArchError, MIN_INPUT};
use nestling_compiler::graph::Shape;

#[test]
fn mac_counts_match_the_networks_that_cmsis_nn_was_measured_on() {
    let expected = [
        ("resnet9", 100, [18_541_696, 73_275_648, 164_201_856, 291_320_320]),
        ("mobilenetv1", 10, [3_331_072, 12_167_168, 26_508_288, 46_354_432]),
    ];
    for (name, classes, counts) in expected {
        for (width, macs) in [0.25, 0.5, 0.75, 1.0].into_iter().zip(counts) {
            let graph = arch::build(name, width, Shape::new(32, 32, 3), classes).unwrap();
            assert_eq!(graph.dense_macs(), macs, "{name} {width}");
        }
    }
}

#[test]
fn the_smallest_input_builds_and_a_smaller_one_is_refused() {
    for name in ["resnet9", "mobilenetv1"] {
        let graph = arch::build(name, 0.01, Shape::new(MIN_INPUT, MIN_INPUT, 1), 2).unwrap();
        assert!(graph.nodes.iter().all(|node| node.shape.elements() > 0));
        let refused = arch::build(name, 1.0, Shape::new(MIN_INPUT - 1, 40, 1), 2);
        assert_eq!(refused, Err(ArchError::InputTooSmall(40, MIN_INPUT - 1)));
    }
}
