/** Values that several components share. */
import { useLayoutEffect, useState } from "preact/hooks";

export interface Shared<T> {
  readonly value: T;
  set(value: T): void;
  /** Returns the function that stops listening. */
  listen(listener: () => void): () => void;
}

export function shared<T>(value: T): Shared<T> {
  const listeners = new Set<() => void>();
  return {
    get value() {
      return value;
    },
    set(next) {
      value = next;
      for (const listener of [...listeners]) listener();
    },
    listen(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
  };
}

/** Kept by the browser, and the same in every tab. */
export function stored<T>(name: string, fallback: T): Shared<T> {
  // Gateways under different prefixes share an origin, so the key ends with the prefix.
  const key = `usher.${name}${location.pathname.slice(0, -1)}`;
  const read = (): T => {
    try {
      return JSON.parse(localStorage.getItem(key) ?? "null") ?? fallback;
    } catch {
      return fallback;
    }
  };
  const state = shared(read());
  addEventListener("storage", (event) => (event.key ?? key) === key && state.set(read()));
  state.listen(() => {
    try {
      if (state.value === fallback) localStorage.removeItem(key);
      else localStorage.setItem(key, JSON.stringify(state.value));
    } catch {
      // The storage is full or switched off, so the value lasts as long as the page.
    }
  });
  return state;
}

export function useShared<T>(state: Shared<T>): T {
  const [, setSeen] = useState(state.value);
  useLayoutEffect(() => {
    setSeen(state.value);
    return state.listen(() => setSeen(state.value));
  }, [state]);
  return state.value;
}

export const isVisible = shared(!document.hidden);
document.addEventListener("visibilitychange", () => isVisible.set(!document.hidden));
