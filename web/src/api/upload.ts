import { refusal, routeUrl, type Schema, Unreachable } from "./client";

/** Sends an archive. This is an `XMLHttpRequest` because `fetch` reports no upload progress. */
export function uploadDataset(
  name: string,
  archive: File,
  onSent: (bytes: number) => void,
  signal: AbortSignal,
): Promise<Schema["Dataset"]> {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", routeUrl("/api/v1/datasets", { name }));
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.responseType = "json";
    request.upload.onprogress = (event) => onSent(event.loaded);
    request.onload = () => {
      if (request.status === 201) resolve(request.response as Schema["Dataset"]);
      else reject(refusal(request.status, request.response));
    };
    request.onerror = () => reject(new Unreachable());
    request.onabort = () => reject(new Error("the upload was cancelled"));
    signal.onabort = () => request.abort();
    request.send(archive);
  });
}

/** Makes the typed client send a file's bytes as they are. */
export const rawBody = (file: Blob) => ({
  body: "" as never,
  bodySerializer: () => file,
  headers: { "Content-Type": "application/octet-stream" },
});
