/* Runs every level on the known input, and checks that it gives the expected outputs. */
#include <stdio.h>
#include <string.h>

#include "known.h"
#include "nestling_model.h"

/* Words, because the arena must be aligned to 4 bytes. */
static uint32_t arena[(NESTLING_MODEL_ARENA_BYTES + 3) / 4];

static int report(int status) {
    printf("error: %s\n", nestling_status_text(status));
    return 1;
}

static int print_answer(const nestling_model *model, const nestling_outputs *outputs) {
#if NESTLING_MODEL_IS_DETECTOR
    static nestling_detection boxes[200];
    size_t count;
    int status = nestling_detect(model, outputs, 0.3f, 0.45f, boxes, 200, &count);
    printf("%u objects", (unsigned)count);
    if (count > 0) {
        const float width = NESTLING_MODEL_INPUT_WIDTH, height = NESTLING_MODEL_INPUT_HEIGHT;
        printf(", first %s, %d %%, from %d,%d to %d,%d",
               nestling_class_name(model, boxes[0].class_index), (int)(100 * boxes[0].score),
               (int)(width * boxes[0].left), (int)(height * boxes[0].top),
               (int)(width * boxes[0].right), (int)(height * boxes[0].bottom));
    }
    return status;
#else
    printf("%s", nestling_class_name(model, outputs->top1));
    return NESTLING_OK;
#endif
}

int main(void) {
    nestling_model model;
    int wrong = 0;
    int status = nestling_load(&model, nestling_model_file, sizeof nestling_model_file);
    if (status != NESTLING_OK) {
        return report(status);
    }
    for (uint32_t level = 0; level < NESTLING_MODEL_LEVELS; level++) {
        nestling_outputs outputs;
        status = nestling_run(&model, level, known_input, sizeof known_input, arena, sizeof arena,
                              &outputs);
        if (status != NESTLING_OK) {
            return report(status);
        }
        printf("level %u: ", (unsigned)level);
        status = print_answer(&model, &outputs);
        if (status != NESTLING_OK) {
            return report(status);
        }
        int differs = memcmp(outputs.values, known_outputs[level], sizeof known_outputs[level]);
        printf(" (%s)\n", differs ? "WRONG" : "as expected");
        wrong |= differs != 0;
    }
    return wrong;
}
