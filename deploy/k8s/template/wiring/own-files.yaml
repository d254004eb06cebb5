# Each Deployment mounts the ConfigMap and the Secret that bear its name, and so sees no other source's secrets.
apiVersion: builtin
kind: ReplacementTransformer
metadata:
  name: own-files
replacements:
  - source: {kind: Deployment, fieldPath: metadata.name}
    targets:
      - select: {kind: Deployment}
        fieldPaths:
          - spec.template.spec.volumes.[name=config].configMap.name
          - spec.template.spec.volumes.[name=secrets].secret.secretName
