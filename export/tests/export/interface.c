/* Every function of nestling.h, used rightly and wrongly, on the test's classifier. */
#include <assert.h>
#include <string.h>

#include "known.h"

#define RUN(model, level, bytes, arena, size) \
    nestling_run(model, level, known_input, bytes, arena, size, &outputs)

static uint32_t arena[NESTLING_MODEL_ARENA_BYTES / 4 + 2], copy[NESTLING_MODEL_FILE_BYTES / 4 + 2];
static uint32_t both[(NESTLING_MODEL_INPUT_BYTES + NESTLING_MODEL_ARENA_BYTES) / 4 + 2];

int main(void) {
    const size_t file = NESTLING_MODEL_FILE_BYTES, room = NESTLING_MODEL_ARENA_BYTES;
    const size_t input = sizeof known_input;
    nestling_model model = {0};
    nestling_outputs outputs;
    nestling_detection boxes[4];
    size_t count = 1;

    assert(RUN(&model, 0, input, arena, room) == NESTLING_NOT_LOADED);
    assert(nestling_level_count(&model) == 0 && nestling_class_name(NULL, 0) == NULL);
    assert(nestling_load(NULL, nestling_model_file, file) == NESTLING_NULL_POINTER);
    assert(nestling_load(&model, NULL, file) == NESTLING_NULL_POINTER);
    assert(nestling_load(&model, nestling_model_file, file - 1) == NESTLING_BAD_MODEL);
    memcpy((char *)copy + 1, nestling_model_file, file);
    assert(nestling_load(&model, (char *)copy + 1, file) == NESTLING_MISALIGNED);
    memcpy(copy, nestling_model_file, file);
    copy[1] += 1;
    assert(nestling_load(&model, copy, file) == NESTLING_NEWER_MODEL);

    assert(nestling_load(&model, nestling_model_file, file) == NESTLING_OK);
    assert(nestling_input_height(&model) == 15 && nestling_input_width(&model) == 18);
    assert(nestling_input_channels(&model) == 3 && nestling_arena_bytes(&model) == room);
    assert(nestling_input_resize(&model) == NESTLING_RESIZE_CROP);
    assert(nestling_task(&model) == NESTLING_TASK_CLASSIFICATION);
    assert(nestling_level_count(&model) == 3 && nestling_class_count(&model) == 5);
    assert(!strcmp(nestling_class_name(&model, 2), "%s%n") && !nestling_class_name(&model, 5));

    assert(RUN(&model, 3, input, arena, room) == NESTLING_NO_SUCH_LEVEL);
    assert(RUN(&model, 0, input - 1, arena, room) == NESTLING_WRONG_INPUT_SIZE);
    assert(RUN(&model, 0, input, arena, room - 1) == NESTLING_ARENA_TOO_SMALL);
    assert(RUN(&model, 0, input, (char *)arena + 2, room) == NESTLING_MISALIGNED);
    assert(RUN(&model, 0, input, NULL, room) == NESTLING_NULL_POINTER && outputs.count == 0);
    const uint8_t *inside = (const uint8_t *)arena + room - input;
    assert(nestling_run(&model, 0, inside, input, arena, room, &outputs) == NESTLING_OVERLAP);
    assert(nestling_run_cascade(&model, inside, input, arena, room, &outputs) == NESTLING_OVERLAP);
    uint32_t *after = both + sizeof known_input / 4 + 1;
    memcpy((char *)after - input, known_input, input);
    assert(nestling_run(&model, 0, (uint8_t *)after - input, input, after, room, &outputs) == 0);
    assert(!memcmp(outputs.values, known_outputs[0], sizeof known_outputs[0]));
    assert(RUN(&model, 1, input, arena, room) == NESTLING_OK);
    assert(outputs.count == 5 && outputs.level == 1 && outputs.scale > 0 && outputs.scale < 1);
    assert(nestling_detect(&model, &outputs, 0.3f, 0.45f, boxes, 4, &count) == NESTLING_WRONG_TASK);
    assert(count == 0);

    assert(nestling_run_cascade(&model, known_input, input, arena, room, &outputs) == NESTLING_OK);
    assert(!memcmp(outputs.values, known_outputs[outputs.level], sizeof known_outputs[0]));
    assert(nestling_level_within(&model, 1000, 1, 1000) == 1);
    assert(nestling_level_within(&model, 999, 1, 1000) == 2);
    assert(nestling_level_within(&model, 1, 1, 1000) == -1);

    assert(strstr(nestling_status_text(NESTLING_ARENA_TOO_SMALL), "too small"));
    assert(strstr(nestling_status_text(NESTLING_WRONG_TASK), "detector"));
    assert(strstr(nestling_status_text(NESTLING_OVERLAP), "in the arena"));
    assert(strstr(nestling_status_text(-1), "unknown"));
    return 0;
}
