import type { ComponentChildren, InputHTMLAttributes } from "preact";
import { useId } from "preact/hooks";

import type { Schema } from "../api/client";
import { Message } from "./notice";

interface Labelled {
  label: string;
  /** Shows no label, where the value says enough. */
  bare?: boolean;
  hint?: ComponentChildren;
  error?: Schema["FieldError"];
}

/** A value and the words for it. */
export type Choice<T extends string = string> = readonly [value: T, text: string];

/** What stands under a field: its error if it has one, or else its hint. */
export function FieldNote({ id, hint, error }: Omit<Labelled, "label"> & { id?: string }) {
  if (!error) return hint ? <small id={id}>{hint}</small> : null;
  return (
    <small id={id} class="bad" role="alert">
      <Message text={error.message} /> {error.help && <Message text={error.help} />}
    </small>
  );
}

function Field(props: Labelled & { control: (attributes: object) => ComponentChildren }) {
  const { label, bare, hint, error, control } = props;
  const id = useId();
  return (
    <div class="field">
      <label for={id} class={bare ? "unseen" : undefined}>
        {label}
      </label>
      {control({ id, "aria-invalid": Boolean(error), "aria-describedby": `${id}-note` })}
      <FieldNote id={`${id}-note`} hint={hint} error={error} />
    </div>
  );
}

interface TextProps extends Labelled {
  value: string;
  onChange: (value: string) => void;
  placeholder?: string;
  input?: InputHTMLAttributes;
}

export function TextField({ value, onChange, placeholder, input, ...field }: TextProps) {
  return (
    <Field
      {...field}
      control={(attributes) => (
        <input
          autocomplete="off"
          spellcheck={false}
          {...attributes}
          {...input}
          value={value}
          placeholder={placeholder}
          onInput={(event) => onChange(event.currentTarget.value)}
        />
      )}
    />
  );
}

interface ChoiceProps<T extends string> {
  value: T;
  choices: readonly Choice<T>[];
  onChange: (value: T) => void;
}

export function SelectField<T extends string>(props: Labelled & ChoiceProps<T>) {
  const { value, choices, onChange, ...field } = props;
  return (
    <Field
      {...field}
      control={(attributes) => (
        <select
          {...attributes}
          value={value}
          onChange={(event) => onChange(event.currentTarget.value as T)}
        >
          {choices.map(([choice, text]) => (
            <option key={choice} value={choice}>
              {text}
            </option>
          ))}
        </select>
      )}
    />
  );
}

/** A few choices side by side. They are radio buttons, so arrow keys move among them. */
export function Segments<T extends string>(props: ChoiceProps<T> & { label: string }) {
  const name = useId();
  return (
    <div class="segments" role="radiogroup" aria-label={props.label}>
      {props.choices.map(([choice, text]) => (
        <label key={choice}>
          <input
            type="radio"
            name={name}
            checked={choice === props.value}
            onChange={() => props.onChange(choice)}
          />
          {text}
        </label>
      ))}
    </div>
  );
}

export function Checkbox(props: {
  checked: boolean;
  onChange: (checked: boolean) => void;
  children: ComponentChildren;
}) {
  return (
    <label class="check">
      <input
        type="checkbox"
        checked={props.checked}
        onChange={(event) => props.onChange(event.currentTarget.checked)}
      />
      <span>{props.children}</span>
    </label>
  );
}
