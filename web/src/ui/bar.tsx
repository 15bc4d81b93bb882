import { bytes, roundPercent } from "../format";

const width = (fraction: number) => ({ width: `${Math.min(fraction, 1) * 100}%` });

/** Work under way. Without a fraction, it only shows that something is happening. */
export function ProgressBar({ label, fraction }: { label: string; fraction?: number }) {
  const known = fraction !== undefined;
  return (
    <div
      class={known ? "bar" : "bar endless"}
      role="progressbar"
      aria-label={label}
      aria-valuenow={known ? Math.round(fraction * 100) : undefined}
    >
      <div style={known ? width(fraction) : undefined} />
    </div>
  );
}

/** A picture of a figure that is written beside it. */
export function Bar({ fraction }: { fraction: number }) {
  return (
    <div class={fraction > 1 ? "bar bad" : "bar"} aria-hidden="true">
      <div style={width(fraction)} />
    </div>
  );
}

/** Bytes used, against the bytes that there are. */
export function MemoryMeter(props: { label: string; used: number; limit: number }) {
  const { label, used, limit } = props;
  return (
    <div class="meter">
      <div class="row">
        <span>{label}</span>
        <span class={used > limit ? "bad" : undefined}>
          <strong>{bytes(used)}</strong>{" "}
          <small>
            of {bytes(limit)} ({used > limit ? "does not fit" : roundPercent(used / limit)})
          </small>
        </span>
      </div>
      <Bar fraction={used / limit} />
    </div>
  );
}
