/* The Nestling runtime, for Cortex-M4 and Cortex-M7.
 *
 * It allocates nothing and has no state of its own, so threads may share a loaded model as long as
 * each has its own arena. Level 0 is the costliest and the most accurate. */
#ifndef NESTLING_H
#define NESTLING_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && defined(__arm__) && !defined(__ARM_FEATURE_DSP)
#error "libnestling.a needs a Cortex-M4 or M7; for another core, use the bundle's Rust crate"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* What a call that can fail returns. These are not an enum, whose size depends on compiler flags. */
#define NESTLING_OK 0
#define NESTLING_NULL_POINTER 1
#define NESTLING_MISALIGNED 2 /* the file and the arena must each start at a multiple of 4 */
#define NESTLING_BAD_MODEL 3  /* not a model file, or cut short, or damaged */
#define NESTLING_NEWER_MODEL 4
#define NESTLING_NOT_LOADED 5
#define NESTLING_NO_SUCH_LEVEL 6
#define NESTLING_WRONG_INPUT_SIZE 7
#define NESTLING_ARENA_TOO_SMALL 8
#define NESTLING_WRONG_TASK 9
#define NESTLING_OVERLAP 10 /* the pixels lie in the arena, or the detections on the outputs */

/* How training brought images to the input's size. Do the same. */
#define NESTLING_RESIZE_CROP 0    /* scale to cover it, and keep the centre */
#define NESTLING_RESIZE_FIT 1     /* scale to fit inside it, and centre between black bars */
#define NESTLING_RESIZE_STRETCH 2 /* scale each side separately */

#define NESTLING_TASK_CLASSIFICATION 0
#define NESTLING_TASK_DETECTION 1

/* A loaded model. It points into the file, which must stay where it is. It may be copied. */
typedef struct nestling_model {
    uint32_t opaque[32];
} nestling_model;

/* What a run gives. It points into the arena, and holds until that is next written. */
typedef struct nestling_outputs {
    const int16_t *values; /* a classifier's logits, one for each class */
    size_t count;
    uint32_t top1;  /* a classifier's best class */
    float scale;    /* a classifier's logit is its value times this */
    uint32_t level; /* the level that answered */
    uint32_t opaque[11];
} nestling_outputs;

typedef struct nestling_detection {
    uint32_t class_index;
    float score;
    float left, top, right, bottom; /* fractions of the input, from 0 to 1 */
    uint32_t anchor;
} nestling_detection;

/* Checks the whole file, which may be in flash. Do it once. */
int nestling_load(nestling_model *model, const void *file, size_t file_bytes);

/* Runs one level on raw pixels from 0 to 255, row by row with the channels innermost. The model does
 * its own normalising. The arena may hold anything but the pixels, and is free for other work
 * between runs. Its start is the busiest part, so put that in the fastest memory. */
int nestling_run(const nestling_model *model, uint32_t level, const uint8_t *pixels,
                 size_t pixel_bytes, void *arena, size_t arena_bytes, nestling_outputs *outputs);

/* Runs a classifier's cheapest level, and a costlier one only while the answer is unsure. */
int nestling_run_cascade(const nestling_model *model, const uint8_t *pixels, size_t pixel_bytes,
                         void *arena, size_t arena_bytes, nestling_outputs *outputs);

/* Turns a detector's outputs into boxes, best first. Usual thresholds are 0.3 and 0.45. The array
 * also holds the candidates before suppression, so give it room for 100 or more. */
int nestling_detect(const nestling_model *model, const nestling_outputs *outputs, float min_score,
                    float max_overlap, nestling_detection *detections, size_t capacity,
                    size_t *count);

/* The most accurate level that should end within the deadline, given how long one level took on
 * this board. -1 if there is none. */
int32_t nestling_level_within(const nestling_model *model, uint32_t deadline_us,
                              uint32_t timed_level, uint32_t timed_us);

/* These give 0 or NULL for a model that is not loaded. */
uint32_t nestling_input_height(const nestling_model *model);
uint32_t nestling_input_width(const nestling_model *model);
uint32_t nestling_input_channels(const nestling_model *model);
uint32_t nestling_input_resize(const nestling_model *model);
uint32_t nestling_task(const nestling_model *model);
uint32_t nestling_level_count(const nestling_model *model);
uint32_t nestling_class_count(const nestling_model *model);
size_t nestling_arena_bytes(const nestling_model *model);
const char *nestling_class_name(const nestling_model *model, uint32_t class_index); /* UTF-8 */

const char *nestling_status_text(int status);

#ifdef __cplusplus
}
#endif

#endif
