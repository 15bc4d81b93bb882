import type { Schema } from "../api/client";
import { useBoards } from "../api/queries";
import { bytes } from "../format";
import { MemoryMeter } from "../ui/bar";
import { Card, Facts } from "../ui/layout";
import { RAM } from "../words";

interface Props {
  job: Schema["Job"];
  model: Schema["Model"];
  measured: Schema["BoardResult"] | undefined;
}

export function Memory({ job, model, measured }: Props) {
  const name = measured?.board ?? job.spec.boards[0];
  const board = useBoards().data?.find((board) => board.name === name);
  // The image lies outside the arena, so a board must hold both.
  const ram = model.ram_bytes + model.input_size.width * model.input_size.height * model.channels;
  if (!board) {
    return (
      <Card title="Memory">
        <Facts facts={{ Flash: bytes(model.bytes), [RAM.withImage]: bytes(ram) }} />
      </Card>
    );
  }
  return (
    <Card
      title="Memory"
      about={`Against what the firmware leaves free on the board “${board.name}”`}
    >
      <div class="side-by-side">
        <div>
          <MemoryMeter label="Flash" used={model.bytes} limit={board.free_flash_bytes} />
          {measured && <small>{bytes(measured.flash_bytes)} with the firmware</small>}
        </div>
        <div>
          <MemoryMeter label={RAM.withImage} used={ram} limit={board.free_ram_bytes} />
          <small>
            The arena alone is {bytes(model.ram_bytes)}.
            {measured &&
              ` The peak, with firmware and stack, is ${bytes(measured.peak_ram_bytes)}.`}
          </small>
        </div>
      </div>
    </Card>
  );
}
