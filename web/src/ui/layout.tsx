import type { ComponentChildren } from "preact";
import { useEffect, useId } from "preact/hooks";

interface Titled {
  title: string;
  /** A line under the title. */
  about?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

/** One view: its heading, which also names the browser's tab, and its contents. */
export function Page(props: Titled & { badge?: ComponentChildren }) {
  useEffect(() => {
    document.title = `${props.title} · Nestling`;
  }, [props.title]);
  return (
    <>
      <header class="heading">
        <div>
          <h1>
            <span>{props.title}</span>
            {props.badge}
          </h1>
          {props.about && <p class="muted">{props.about}</p>}
        </div>
        {props.actions && <div class="row">{props.actions}</div>}
      </header>
      {props.children}
    </>
  );
}

export function Card({ title, about, actions, children }: Titled) {
  const id = useId();
  return (
    <section class="card" aria-labelledby={id}>
      <header class="heading">
        <div>
          <h2 id={id}>{title}</h2>
          {about && <small>{about}</small>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </section>
  );
}

/** Stands where there is nothing to show yet, and says what to do about it. */
export function Empty({ title, about, actions }: Omit<Titled, "children">) {
  return (
    <div class="empty">
      <h2>{title}</h2>
      <p>{about}</p>
      {actions}
    </div>
  );
}

/** Named values. Those with nothing to say are left out. */
export function Facts(props: { facts: Record<string, ComponentChildren>; large?: boolean }) {
  const known = Object.entries(props.facts).filter(([, value]) => value != null && value !== false);
  return (
    <dl class={props.large ? "facts large" : "facts"}>
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Swatch({ colour }: { colour: string }) {
  return <span class="swatch" style={{ background: colour }} />;
}

export function Legend({ entries }: { entries: { name: string; colour: string }[] }) {
  return (
    <ul class="legend">
      {entries.map(({ name, colour }, index) => (
        <li key={index}>
          <Swatch colour={colour} />
          {name}
        </li>
      ))}
    </ul>
  );
}
