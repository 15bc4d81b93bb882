import { useEffect, useState } from "preact/hooks";

import { dateTime } from "../format";

const MINUTE = 60_000;

/** How long ago, within a day. Before that, the date. */
export function Ago({ time }: { time: string }) {
  const [now, setNow] = useState(Date.now);
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), MINUTE / 2);
    return () => clearInterval(timer);
  }, []);
  const minutes = Math.floor((now - Date.parse(time)) / MINUTE);
  let text = dateTime(time);
  if (minutes < 1) text = "just now";
  else if (minutes < 60) text = `${minutes} min ago`;
  else if (minutes < 24 * 60) text = `${Math.floor(minutes / 60)} h ago`;
  return (
    <time dateTime={time} title={dateTime(time)}>
      {text}
    </time>
  );
}
