import { useMutation } from "@tanstack/preact-query";
import { useId, useRef } from "preact/hooks";

import { Failure } from "./notice";

interface Props {
  /** The words on the button, here and in the dialog. */
  action: string;
  question: string;
  consequence: string;
  run: () => Promise<unknown>;
}

/** A button for what cannot be undone. It asks first. */
export function ConfirmButton({ action, question, consequence, run }: Props) {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const close = () => dialog.current?.close();
  const { mutate, reset, error, isPending } = useMutation({ mutationFn: run, onSuccess: close });
  return (
    <>
      <button onClick={() => dialog.current?.showModal()}>{action}</button>
      <dialog ref={dialog} aria-labelledby={id} onClose={reset}>
        <div class="stack tight">
          <h2 id={id}>{question}</h2>
          <p class="muted">{consequence}</p>
          <Failure error={error} />
          <div class="row end">
            <button onClick={close}>Go back</button>
            <button class="danger" disabled={isPending} onClick={() => mutate()}>
              {action}
            </button>
          </div>
        </div>
      </dialog>
    </>
  );
}
