# The account for `slicewright kubernetes`, and the least that it must be allowed.
apiVersion: v1
kind: Namespace
metadata: {name: slicewright}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: controller, namespace: slicewright}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: slicewright-controller}
rules:
  - {apiGroups: [""], resources: [namespaces], verbs: [get, list, create, patch, delete]}
  - {apiGroups: [""], resources: [resourcequotas], verbs: [list, create, patch]}
  - {apiGroups: [apps], resources: [deployments], verbs: [list, create, patch, delete]}
  # To leave room in a quota for the pods that are on their way out.
  - {apiGroups: [""], resources: [pods], verbs: [list]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: slicewright-controller}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: slicewright-controller}
subjects:
  - {kind: ServiceAccount, name: controller, namespace: slicewright}
---
# A role cannot be confined to namespaces that do not exist yet, so this does it. It needs Kubernetes 1.30.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {name: slicewright-controller}
spec:
  matchConstraints:
    resourceRules:
      - apiGroups: ["", apps]
        apiVersions: ["*"]
        resources: [namespaces, resourcequotas, deployments]
        operations: [CREATE, UPDATE, DELETE]
  matchConditions:
    - name: controller
      expression: request.userInfo.username == "system:serviceaccount:slicewright:controller"
  validations:
    - expression: '(request.resource.resource == "namespaces" ? request.name : request.namespace).startsWith("slice-")'
      message: the controller may only write in the namespaces of slices
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {name: slicewright-controller}
spec: {policyName: slicewright-controller, validationActions: [Deny]}
