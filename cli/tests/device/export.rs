use std::fs::{self, File};
use std::io::read_to_string;

use crate::{Service, exits, succeeds};

#[test]
fn the_bundle_has_the_model_and_a_card_on_which_names_stay_text() {
    let service = Service::start();
    let _agent = service.agent();
    service.await_success(&service.train("[x](y) <script>", 0.125));
    succeeds(&mut service.nestling(&["export", "-o", "bundle.zip"]));
    succeeds(&mut service.nestling(&["export", "-o", "it.nestling"]));

    let mut zip = zip::ZipArchive::new(File::open(service.path("bundle.zip")).unwrap()).unwrap();
    let card = read_to_string(zip.by_name("nestling-model/MODEL_CARD.md").unwrap()).unwrap();
    for wanted in [
        "# \\[x\\](y) &lt;script&gt;\n",
        "12 rows of 12 grey pixels",
        " bytes in the measuring firmware |",
        "| 75.00 | 62.50 |",
        "instructions on emulated",
        "`emulated` is an emulator",
        "| 0 | a\\|b |",
    ] {
        assert!(card.contains(wanted), "{wanted}\n{card}");
    }
    zip.extract(service.path("")).unwrap();
    let [inside, alone] =
        ["nestling-model/model.nestling", "it.nestling"].map(|it| service.path(it));
    assert_eq!(fs::read(inside).unwrap(), fs::read(alone).unwrap());
}

#[test]
fn onnx_comes_for_the_level_and_precision_asked_for() {
    let service = Service::start();
    let job = service.train("model", 0.125);
    let has = |arguments: &[&str], text: &str| {
        succeeds(service.nestling(&["export", &job, "-o", "it.onnx"]).args(arguments));
        let file = fs::read(service.path("it.onnx")).unwrap();
        file.windows(text.len()).any(|bytes| bytes == text.as_bytes())
    };
    assert!(has(&[], "QuantizeLinear") && !has(&["--precision", "float"], "QuantizeLinear"));
    assert!(has(&[], "sparsity\x12\x030.5") && has(&["--level", "1"], "sparsity\x12\x030.9"));

    let refusal = |arguments: &[&str]| exits(1, service.nestling(&["export"]).args(arguments)).1;
    assert!(refusal(&["--format", "onnx", "--level", "2"]).contains("a level from 0 to 1"));
    assert!(refusal(&["--level", "1"]).contains("--format onnx"));
}
