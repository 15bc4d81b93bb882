//! The C files that differ from model to model. They hold only numbers: no name that a user chose.

use nestling_runtime::{Model, Task};

const NUMBERS_IN_A_LINE: usize = 20;

pub(crate) fn model_header(model: &Model) -> String {
    let input = model.input();
    let sizes = [
        ("FILE_BYTES", model.bytes().len()),
        ("ARENA_BYTES", model.arena_bytes()),
        ("INPUT_HEIGHT", input.height),
        ("INPUT_WIDTH", input.width),
        ("INPUT_CHANNELS", input.channels),
        ("INPUT_BYTES", input.elements()),
        ("LEVELS", model.level_count()),
        ("CLASSES", model.class_count()),
        ("OUTPUT_VALUES", model.output_len()),
        ("IS_DETECTOR", usize::from(model.task() == Task::Detection)),
    ];
    let defines =
        sizes.map(|(name, size)| format!("#define NESTLING_MODEL_{name} {size}\n")).concat();
    format!(
        r#"/* The model of this bundle. MODEL_CARD.md describes it. */
#ifndef NESTLING_MODEL_H
#define NESTLING_MODEL_H

#include "nestling.h"

{defines}
#ifdef __cplusplus
extern "C" {{
#endif

extern const uint8_t nestling_model_file[NESTLING_MODEL_FILE_BYTES];

#ifdef __cplusplus
}}
#endif

#endif
"#
    )
}

pub(crate) fn model_source(model: &Model) -> String {
    format!(
        r#"/* model.nestling, byte for byte. */
#include "nestling_model.h"

#ifdef __GNUC__
__attribute__((aligned(4)))
#else
_Alignas(4)
#endif
const uint8_t nestling_model_file[NESTLING_MODEL_FILE_BYTES] = {};
"#,
        array(model.bytes())
    )
}

/// `outputs` has each level's.
pub(crate) fn known_header(input: &[u8], outputs: &[Vec<i16>]) -> String {
    let levels: Vec<String> = outputs.iter().map(|values| array(values)).collect();
    format!(
        r#"/* One input, and the outputs that each level must give for it. */
#include "nestling_model.h"

static const uint8_t known_input[NESTLING_MODEL_INPUT_BYTES] = {};

static const int16_t known_outputs[NESTLING_MODEL_LEVELS][NESTLING_MODEL_OUTPUT_VALUES] = {{{}}};
"#,
        array(input),
        levels.join(", ")
    )
}

fn array(numbers: &[impl ToString]) -> String {
    let line = |numbers: &[_]| {
        let numbers: Vec<String> = numbers.iter().map(ToString::to_string).collect();
        format!("    {},\n", numbers.join(","))
    };
    format!("{{\n{}}}", numbers.chunks(NUMBERS_IN_A_LINE).map(line).collect::<String>())
}
