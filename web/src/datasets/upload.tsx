import { useMutation } from "@tanstack/preact-query";
import { useEffect, useRef, useState } from "preact/hooks";
import { useLocation } from "wouter-preact";

import { refresh, useCanSubmit, useDatasets } from "../api/queries";
import { uploadDataset } from "../api/upload";
import { bytes } from "../format";
import { ProgressBar } from "../ui/bar";
import { DropZone } from "../ui/drop-zone";
import { TextField } from "../ui/fields";
import { Failure } from "../ui/notice";

/** The archive's name without its extension, numbered if a dataset has it already. */
function freeName(file: File, datasets: { name: string }[]): string {
  const taken = datasets.map((dataset) => dataset.name);
  const stem = file.name.replace(/\.(zip|tar|tgz|tar\.gz)$/i, "") || "dataset";
  let name = stem;
  for (let number = 2; taken.includes(name); number++) name = `${stem}-${number}`;
  return name;
}

export function Upload() {
  const [, navigate] = useLocation();
  const datasets = useDatasets().data ?? [];
  const [name, setName] = useState("");
  const [sent, setSent] = useState(0);
  const cancel = useRef<AbortController>();
  const upload = useMutation({
    mutationFn({ file, name }: { file: File; name: string }) {
      setSent(0);
      cancel.current = new AbortController();
      return uploadDataset(name, file, setSent, cancel.current.signal);
    },
    onSuccess: refresh,
  });
  useEffect(() => {
    if (!upload.isPending) return;
    const ask = (event: Event) => event.preventDefault();
    addEventListener("beforeunload", ask);
    return () => removeEventListener("beforeunload", ask);
  }, [upload.isPending]);

  const send = (file: File) =>
    upload.mutate(
      { file, name: name.trim() || freeName(file, datasets) },
      { onSuccess: ({ id }) => navigate(`/datasets/${id}`) },
    );

  if (!useCanSubmit()) return <p class="muted">Your token may read, but not upload.</p>;
  if (upload.isPending) {
    const { file } = upload.variables;
    const sending = sent < file.size;
    return (
      <div class="stack tight">
        <div class="heading">
          <div>
            <h3>{file.name}</h3>
            <span class="muted">
              {sending ? `Sent ${bytes(sent)} of ${bytes(file.size)}` : "Reading the images…"}
            </span>
          </div>
          {sending && <button onClick={() => cancel.current?.abort()}>Cancel</button>}
        </div>
        <ProgressBar label="Upload" fraction={sending ? sent / file.size : undefined} />
      </div>
    );
  }
  return (
    <div class="stack tight">
      <TextField label="Name" value={name} onChange={setName} placeholder="The archive's name" />
      <DropZone
        label="Drop an archive here, or choose one"
        hint="A zip, tar or tar.gz with one folder for each class, or with labels as CSV, Pascal VOC, COCO or YOLO."
        onFile={send}
      />
      <Failure
        title={`${upload.variables?.file.name ?? ""} was not imported`}
        error={upload.error}
      />
    </div>
  );
}
