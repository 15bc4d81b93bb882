import { useMutation } from "@tanstack/preact-query";
import { useState } from "preact/hooks";

import { answer, api } from "../api/client";
import { queries, refresh } from "../api/queries";
import { TextField } from "../ui/fields";
import { Page } from "../ui/layout";
import { Notice } from "../ui/notice";

/** `unfit` names a token that is valid, but may not read. */
export function SignIn({ unfit }: { unfit?: string | null }) {
  const [token, setToken] = useState("");
  const { mutate, error, isPending } = useMutation({
    // The token is an argument, because this function is only replaced a frame after it is typed.
    mutationFn: (token: string) => answer(api.POST("/api/v1/session", { body: { token } })),
    onSuccess: refresh,
  });
  return (
    <form
      class="card sign-in"
      onSubmit={(event) => {
        event.preventDefault();
        mutate(token.trim());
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
        error={error ? { field: "token", message: error.message } : undefined}
        input={{ type: "password", autocomplete: "current-password", required: true }}
        hint={
          <>
            It is made on the server, with <code>nestling token create</code>.
          </>
        }
      />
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
