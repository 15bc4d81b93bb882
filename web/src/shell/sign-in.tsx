import { useMutation } from "@tanstack/preact-query";
import { useState } from "preact/hooks";

import { answer, api } from "../api/client";
import { queries, refresh } from "../api/queries";
import { TextField } from "../ui/fields";
import { Page } from "../ui/layout";
import { Failure, Notice } from "../ui/notice";

/** `unfit` names a token that is valid, but may not read. */
export function SignIn({ unfit }: { unfit?: string | null }) {
  const [token, setToken] = useState("");
  const { mutate, error, isPending } = useMutation({
    mutationFn: () => answer(api.POST("/api/v1/session", { body: { token: token.trim() } })),
    onSuccess: refresh,
  });
  return (
    <form
      class="card sign-in"
      onSubmit={(event) => {
        event.preventDefault();
        mutate();
      }}
    >
      <Page title="Sign in" about="This service wants an access token." />
      {unfit && (
        <Notice tone="warn">
          <p>The token “{unfit}” may not read results. Use one with the role read or submit.</p>
        </Notice>
      )}
      <TextField
        label="Token"
        value={token}
        onChange={setToken}
        input={{ type: "password", autocomplete: "current-password", required: true }}
        hint={
          <>
            Whoever runs the service makes one with <code>nestling token</code>.
          </>
        }
      />
      <Failure error={error} />
      <button class="primary" disabled={isPending}>
        Sign in
      </button>
    </form>
  );
}

export function SignOut({ name }: { name: string }) {
  const { mutate } = useMutation({
    mutationFn: () => answer(api.DELETE("/api/v1/session")),
    async onSuccess() {
      await queries.invalidateQueries({ queryKey: ["session"] });
      queries.removeQueries({ predicate: ({ queryKey }) => queryKey[0] !== "session" });
    },
  });
  return (
    <button class="quiet" title={`Signed in as ${name}`} onClick={() => mutate()}>
      Sign out
    </button>
  );
}
