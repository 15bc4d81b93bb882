import { defineConfig } from "vite";

export default defineConfig({
  build: {
    target: "es2022",
    // The content security policy refuses fonts that are inlined as data URLs.
    assetsInlineLimit: 0,
    reportCompressedSize: false,
  },
  server: {
    proxy: {
      "/api": {
        target: process.env.NESTLING_SERVER ?? "http://127.0.0.1:8080",
        changeOrigin: true,
        configure(proxy) {
          // The service refuses any origin but its own.
          proxy.on("proxyReq", (request) => {
            request.removeHeader("origin");
          });
        },
      },
    },
  },
});
