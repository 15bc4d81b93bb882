/** Whether the last request reached the service. */

import { useEffect, useState } from "preact/hooks";

let connected = true;
const listeners = new Set<(connected: boolean) => void>();

export function reportConnection(reached: boolean) {
  if (reached === connected) return;
  connected = reached;
  for (const listener of listeners) listener(reached);
}

export function onConnectionChange(listener: (connected: boolean) => void) {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

export function useConnected(): boolean {
  const [state, setState] = useState(connected);
  useEffect(() => {
    setState(connected);
    return onConnectionChange(setState);
  }, []);
  return state;
}
