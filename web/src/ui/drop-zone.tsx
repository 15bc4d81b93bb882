import { useState } from "preact/hooks";

import { Icon } from "./icon";

interface Props {
  label: string;
  hint: string;
  accept?: string;
  onFile: (file: File) => void;
}

/** Takes a file that is dropped on it, or chosen by mouse or keyboard. */
export function DropZone({ label, hint, accept, onFile }: Props) {
  const [over, setOver] = useState(false);
  const take = (files: FileList | null | undefined) => {
    if (files?.[0]) onFile(files[0]);
  };
  return (
    <label
      class={over ? "drop-zone over" : "drop-zone"}
      onDragOver={(event) => {
        event.preventDefault();
        setOver(true);
      }}
      onDragLeave={() => setOver(false)}
      onDrop={(event) => {
        event.preventDefault();
        setOver(false);
        take(event.dataTransfer?.files);
      }}
    >
      <Icon name="upload" />
      <strong>{label}</strong>
      <small>{hint}</small>
      <input
        type="file"
        title=""
        accept={accept}
        onChange={({ currentTarget: input }) => {
          take(input.files);
          // Or choosing the same file again would go unnoticed.
          input.value = "";
        }}
      />
    </label>
  );
}
