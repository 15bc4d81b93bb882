import { useEffect, useLayoutEffect, useState } from "preact/hooks";

import { Icon } from "../ui/icon";

const KEY = "nestling-theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (systemIsDark.matches ? "dark" : "light");

function storedTheme(): string | null {
  try {
    return localStorage.getItem(KEY);
  } catch {
    return null;
  }
}

/** Choosing what the system has goes back to following the system. */
function storeTheme(theme: string) {
  try {
    if (theme === systemTheme()) localStorage.removeItem(KEY);
    else localStorage.setItem(KEY, theme);
  } catch {
    // Where storage is blocked, the choice lasts until the page is left.
  }
}

export function ThemeButton() {
  const [theme, setTheme] = useState(() => storedTheme() ?? systemTheme());
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme;
  }, [theme]);
  useEffect(() => {
    const follow = () => setTheme(storedTheme() ?? systemTheme());
    systemIsDark.addEventListener("change", follow);
    return () => systemIsDark.removeEventListener("change", follow);
  }, []);

  const other = theme === "dark" ? "light" : "dark";
  const choose = () => {
    storeTheme(other);
    setTheme(other);
  };
  return (
    <button class="quiet" aria-label={`Use the ${other} theme`} onClick={choose}>
      <Icon name={other === "dark" ? "moon" : "sun"} />
    </button>
  );
}
